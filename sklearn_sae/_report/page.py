"""A report as HTML. The templates escape everything that they are given."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.messages import count
from .account import Account, findings
from .content import FLAGS, NO_ESTIMATE, RELIABLE, UNRELIABLE, Content, Section
from .drawing import Axis, Classes, Outlines, overview
from .formats import MISSING, NumberFormat, share, text_of

_SHORT_TABLE, _HEAD, _TAIL = 60, 20, 5
_MOST_ROWS = 30_000  # Beyond, a browser takes many seconds, so early periods are only summed up.


@dataclass(frozen=True)
class Row:
    """An area or a region, in words and on the scale of its table."""

    name: str
    note: str
    rank: str
    could_rank: str
    estimate: str
    range: str
    sample: str
    flag: str
    marks: tuple[float, ...]  # the estimate's place, then any interval's start and length
    folded: bool


@dataclass(frozen=True, eq=False)
class View:
    """One section, ready for the template."""

    section: Section
    is_whole: bool

    @property
    def findings(self) -> list[str]:
        return findings(self.section)

    @property
    def axis(self) -> Axis:
        return Axis.of(self.section.areas)

    @property
    def overall_place(self) -> float | None:
        overall = self.section.overall
        return None if overall is None else float(self.axis(overall["estimate"]))

    @property
    def cards(self) -> list[tuple[str, str, str, str]]:
        """Return each headline's caption, figure, name and small print."""
        section = self.section
        known = _ranked(section.areas).dropna(subset="estimate")
        shown = [] if section.overall is None else [("Overall", "All areas", section.overall)]
        if len(known) > 1:
            for caption, place in [("Highest", 0), ("Lowest", -1)]:
                row = known.iloc[place]
                ties = int((known["estimate"] == row["estimate"]).sum()) - 1
                name = text_of(known.index[place]) + (f" and {ties:,} more" if ties else "")
                shown.append((caption, name, row))
        cards = []
        for caption, name, row in shown:
            write = section.write_overall if row is section.overall else section.write
            small = (
                []
                if np.isnan(row["lower"])
                else [f"likely {write.range(*row[['lower', 'upper']])}"]
            )
            small += [] if row["flag"] == RELIABLE else [row["flag"].lower()]
            small += ["not surveyed"] if row["n"] == 0 else []
            cards.append((caption, write(row["estimate"]), name, "; ".join(small)))
        flags = section.areas["flag"].value_counts()
        rest = "; ".join(f"{flags[flag]:,} {flag.lower()}" for flag in FLAGS[1:] if flag in flags)
        total = f"of {count(len(section.areas), 'area')}"
        return [*cards, (RELIABLE, f"{flags.get(RELIABLE, 0):,}", total, rest)]

    @property
    def area_rows(self) -> list[Row]:
        table = _ranked(self.section.areas)
        notes = map(text_of, table["region"]) if "region" in table else [""] * len(table)
        return self._rows(table, list(notes), self.section.write)

    @property
    def region_rows(self) -> list[Row]:
        if self.section.regions is None:
            return []
        table, write = _ranked(self.section.regions), self.section.write
        notes = [
            "1 area"
            if areas == 1
            else f"{areas:,} areas"
            + ("" if np.isnan(least) else f", from {write.range(least, greatest)}")
            for areas, least, greatest in table[["areas", "least", "greatest"]].itertuples(False)
        ]
        return self._rows(
            table.assign(rank=np.nan, best=np.nan, worst=np.nan), notes, write.finer(table)
        )

    def _rows(self, table: pd.DataFrame, notes: list[str], write: NumberFormat) -> list[Row]:
        marks = self.axis(table[["estimate", "lower", "upper"]].to_numpy(float))
        marks[:, 2] = (marks[:, 2] - marks[:, 1]).round(1)
        last = int(table["estimate"].count()) - _TAIL
        return [
            Row(
                name=text_of(row.Index),
                note=notes[place],
                rank=_whole(row.rank),
                could_rank=" to ".join(dict.fromkeys(map(_whole, (row.best, row.worst)))),
                estimate=write(row.estimate),
                range=write.range(row.lower, row.upper),
                sample="none" if row.n == 0 else _whole(row.n),
                flag=row.flag,
                marks=tuple(mark for mark in marks[place].tolist() if not np.isnan(mark)),
                folded=len(table) > _SHORT_TABLE
                and place >= _HEAD
                and not last <= place < last + _TAIL,
            )
            for place, row in enumerate(table.itertuples())
        ]

    @property
    def overview(self) -> tuple[str, str] | None:
        areas = self.section.areas
        return overview(_ranked(areas), self.axis) if len(areas) > _SHORT_TABLE else None

    def shading(self, outlines: Outlines, classes: Classes) -> list[tuple[str | None, bool, str]]:
        """Return each shape's colour, whether it is hatched, and the text that names it."""
        write = self.section.write
        rows = dict(zip(self.section.places.tolist(), self.section.areas.itertuples(), strict=True))
        shading: list[tuple[str | None, bool, str]] = []
        for row in map(rows.get, outlines.rows.tolist()):
            name = "" if row is None else f"{text_of(row.Index)}: "
            if row is None or row.flag == NO_ESTIMATE:
                shading.append((None, False, name + NO_ESTIMATE))
                continue
            likely = "" if np.isnan(row.lower) else f" (likely {write.range(row.lower, row.upper)})"
            text = f"{name}{write(row.estimate)}{likely}. {row.flag}"
            shading.append((classes.shade(row.estimate), row.flag == UNRELIABLE, text))
        return shading


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("estimate", ascending=False, kind="stable")


def _whole(number: float) -> str:
    return MISSING if np.isnan(number) else f"{number:,.0f}"


def render(template: str, content: Content, account: Account, outlines: Outlines | None) -> str:
    import jinja2

    sections = content.sections
    rows = np.cumsum([len(section.areas) for section in sections])
    views = [
        View(section, section.period == sections[0].period or bool(so_far <= _MOST_ROWS))
        for section, so_far in zip(sections, rows, strict=True)
    ]
    values = [section.areas["estimate"].to_numpy() for section in sections]
    if sections[0].period is None:
        classes = [Classes.of(v, each.write) for v, each in zip(values, sections, strict=True)]
    else:  # The colours stay the same over the periods, so that the maps can be compared.
        classes = [Classes.of(np.concatenate(values), sections[0].write)] * len(sections)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(
        content=content,
        account=account,
        outlines=outlines,
        views=list(zip(views, classes, strict=True)),
        level=share(content.confidence_level),
        flags=FLAGS,
    )
