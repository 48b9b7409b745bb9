"""Axes and styles that stay legible from a few areas to thousands."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._utils.parameters import check_choice

MODEL, DIRECT, GUIDE = "#0072B2", "#D55E00", "0.4"  # Distinct to colour-blind readers too.
MAX_NAMED_AREAS = 60


def new_axes(ax: Any, size: tuple[float, float], columns: int = 1) -> Any:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or install this "
            "package with its `plot` extra."
        ) from error
    return pyplot.subplots(1, columns, figsize=size, layout="constrained")[1]


def marker_style(n_points: int) -> dict[str, Any]:
    crowded = n_points > 300
    return {"linestyle": "", "markersize": 1.5 if crowded else 4, "alpha": 0.6 if crowded else 1}


def as_text(labels: Iterable[Any]) -> list[str]:
    return [
        ", ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels
    ]


def add_legend(ax: Any, n_points: int) -> None:
    """Put the legend above the axes, where it hides nothing."""
    scale = 4 / marker_style(n_points)["markersize"]
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, markerscale=scale)


def percent_formatter() -> Any:
    from matplotlib.ticker import FuncFormatter

    return FuncFormatter(lambda value, _: f"{round(100 * value, 10) + 0.0:g}%".replace("-", "−"))


def captioned(text: str, label: str | None) -> str:
    """Put the quantity's name over an axis's own text."""
    return text if label is None else f"{label}\n{text}"


def _order_of(table: pd.DataFrame, sort_by: str) -> tuple[Any, str | None, bool]:
    """Return what to sort by, its name, and whether it is a size that is worth printing."""
    check_choice("sort_by", sort_by, ("sample_size", "estimate"))
    if sort_by == "estimate":
        if "estimate" not in table:
            raise ValueError("sort_by='estimate' needs a column 'estimate' in estimates.")
        return table["estimate"], "estimate", False
    for column, name in [("n", "sample size"), ("effective_sample_size", "effective sample size")]:
        if column in table and table[column].notna().all():
            return table[column], name, True
    if "direct_mse" in table:
        return -table["direct_mse"].fillna(np.inf), "precision of the direct estimate", False
    return np.arange(len(table)), None, False


def arrange_areas(table: pd.DataFrame, ax: Any, sort_by: str = "sample_size") -> pd.DataFrame:
    """Sort the areas, and label the x axis so."""
    key, measure, is_size = _order_of(table, sort_by)
    key = np.asarray(key, dtype=float)
    order = np.argsort(key, kind="stable")
    table, key = table.iloc[order], key[order]
    if len(table) <= MAX_NAMED_AREAS:
        texts = [text if len(text) <= 24 else text[:23] + "…" for text in as_text(table.index)]
        if is_size:
            texts = [f"{text} ({number:.0f})" for text, number in zip(texts, key, strict=True)]
        ax.set_xticks(range(len(table)), texts, rotation=90, fontsize=8, parse_math=False)
        caption = f"Area, by {measure}" if measure else "Area"
        ax.set_xlabel(caption + (" (in brackets)" if is_size else ""))
    else:
        if is_size:
            ticks = np.linspace(0, len(table) - 1, 9).round().astype(int)
            ax.set_xticks(ticks, [f"{number:,.0f}" for number in key[ticks]])
        caption = f"{len(table):,} areas" + (f", in order of {measure}" if measure else "")
        ax.set_xlabel(caption + (" (shown)" if is_size else ""))
    pad = max(0.5, 0.01 * len(table))
    ax.set_xlim(-pad, len(table) - 1 + pad)
    ax.grid(axis="y", alpha=0.3)
    return table
