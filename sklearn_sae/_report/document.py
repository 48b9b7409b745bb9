"""The function :func:`report`, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from .._compose.access import estimates_of
from .._compose.pipelines import regressor_of
from ..plotting._shapes import read_shapes
from .account import Account, account_of
from .content import Content, gather
from .drawing import Outlines, outlines_of
from .page import render
from .workbook import write_workbook


def _require(package: str, purpose: str) -> None:
    if find_spec(package) is None:
        raise ImportError(
            f"{purpose} needs {package}, which the extra `report` brings. Install it with: "
            "pip install 'sklearn-sae[report]'"
        )


@dataclass(frozen=True, repr=False, eq=False)
class AreaReport:
    """What :func:`report` returns. It holds its figures, so a later refit does not change it."""

    _content: Content
    _account: Account
    _outlines: Outlines | None

    def to_html(self, path: str | PathLike[str] | None = None) -> str | None:
        """Write the page to ``path``, or return its text if there is no path."""
        _require("jinja2", "A report's page")
        text = render("page.html", self._content, self._account, self._outlines)
        if path is None:
            return text
        Path(path).expanduser().write_text(text, encoding="utf-8")
        return None

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write the workbook to ``path``, whose name should end in ``.xlsx``."""
        _require("xlsxwriter", "A report's workbook")
        Path(path).expanduser().write_bytes(write_workbook(self._content, self._account))

    def _repr_html_(self) -> str:
        _require("jinja2", "A report's page")
        return render("body.html", self._content, self._account, self._outlines)

    def __repr__(self) -> str:
        return f"<Report {self._content.title!r}: write it with .to_html(path) or .to_excel(path)>"


def report(
    estimator: Any,
    *,
    geometry: Any = None,
    by: Any = None,
    title: str | None = None,
    label: str | Mapping[Any, str] | None = None,
    percent: bool | Mapping[Any, bool] | None = None,
    cv_thresholds: tuple[float, float] = (0.2, 0.3),
) -> AreaReport:
    """Turn a fit into a page or a workbook, for a reader who is no statistician.

    It has the main findings, a map, the ranked areas with their intervals and quality
    flags, the regions, the verdicts of :func:`diagnose`, and a short account of the method
    and the data. Each indicator or period has a section. It needs the extra ``report``.

    Parameters
    ----------
    estimator : estimator
        Any fitted regressor or wrapper, or a Pipeline that ends in one.
    geometry : GeoDataFrame, default=None
        The areas' shapes, for the map. Their labels are in the column named like the
        areas, or else in the index.
    by : Series or dict by area, or str, default=None
        Each area's region, or the level of the areas' labels that has it. Regions are
        weighted by ``population_size_``.
    title : str, default=None
        The heading; by default it is made from ``label``.
    label : str or dict, default=None
        The name of the quantity, such as "Poverty rate", or a dict of names by indicator.
    percent : bool or dict, default=None
        Show 0.25 as 25%; by default for rates. It may be a dict by indicator.
    cv_thresholds : pair of float, default=(0.2, 0.3)
        An estimate is flagged "Reliable" up to the first coefficient of variation,
        "Use with care" up to the second, and "Unreliable" beyond.

    Returns
    -------
    AreaReport
        It shows itself in a notebook. ``to_html(path)`` writes one file that needs no
        network, and ``to_excel(path)`` a workbook whose first sheet has a row for each area.

    See Also
    --------
    rank : The ranks and their intervals, as a data frame.
    aggregate : The regions, as a data frame.
    diagnose : The checks, with the tables behind them.
    sklearn_sae.plotting.MapDisplay : A map to style yourself.

    References
    ----------
    Tzavidis, N., Zhang, L.-C., Luna, A., Schmid, T. and Rojas-Perilla, N. (2018). From start
    to finish: a framework for the production of small area official statistics. *Journal of
    the Royal Statistical Society A*, 181, 927-979.

    Examples
    --------
    >>> from sklearn_sae import UnifiedRegressor
    >>> from sklearn_sae.datasets import load_schools
    >>> schools = load_schools()
    >>> sample = schools.sample
    >>> model = UnifiedRegressor().fit(
    ...     sample[["pct_meals"]], sample["api_2000"], area=sample["county"],
    ...     sample_weight=sample["weight"], population=schools.census,
    ... )
    >>> scores = report(model, label="Mean school score")
    >>> scores
    <Report 'Mean school score by county': write it with .to_html(path) or .to_excel(path)>
    >>> "Los Angeles" in scores.to_html()
    True
    """
    estimates_of(estimator)  # Refuses what is not a fitted estimator.
    content = gather(estimator, by, title, label, percent, cv_thresholds)
    outlines = None
    if geometry is not None:
        area_column = regressor_of(estimator).area_column
        outlines = outlines_of(read_shapes(geometry, content.areas, area_column))
    return AreaReport(content, account_of(estimator, content), outlines)
