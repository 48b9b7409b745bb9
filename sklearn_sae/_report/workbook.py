"""A report as a workbook. Every cell is written by its type, so no label becomes a formula."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .account import Account, findings
from .content import CARE, UNRELIABLE, Content, Section
from .formats import share, text_of

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_WHOLE, _TEXT = "#,##0", "@"
_FILLS = {CARE: "#FFF1CC", UNRELIABLE: "#FBDDD7"}
_HEADER = {"bold": True, "font_color": "white", "bg_color": "#0B3A66", "text_wrap": True}
_QUALITY, _NOTE_WIDTH = "Quality", 100


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    values: Sequence[Any]
    format: str = _TEXT


def write_workbook(content: Content, account: Account) -> bytes:
    import xlsxwriter

    sections, stream = content.sections, io.BytesIO()
    sheets = {"Areas": [_area_columns(content, sections[0])]}
    if len(sections) > 1:
        sheets = {"Areas": [_side_by_side(content)]}
        sheets["Details"] = [
            _which(each, each.areas) + _area_columns(content, each) for each in sections
        ]
    if content.region_heading is not None:
        sheets["Regions"] = [_region_columns(content, each, each.regions) for each in sections]
    wholes = [
        (each, each.overall.to_frame("All areas").T)
        for each in sections
        if each.overall is not None
    ]
    if wholes:
        sheets["Overall"] = [
            _region_columns(replace(content, region_heading=""), *each) for each in wholes
        ]
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"title": content.title})
        for name, blocks in sheets.items():
            _write_table(book, name, blocks, content.areas.nlevels if name == "Areas" else 0)
        _write_notes(book, content, account)
    return stream.getvalue()


def _labels(heading: str, labels: Any) -> Column:
    """Keep whole-number codes as numbers, so that they match the reader's own tables."""
    if all(
        isinstance(each, Integral) and not isinstance(each, bool) and abs(int(each)) < 1e15
        for each in labels
    ):
        return Column(heading, list(labels), "0")
    return Column(heading, [text_of(each) for each in labels])


def _names(content: Content, areas: pd.Index) -> list[Column]:
    return [
        _labels(name, areas.get_level_values(j)) for j, name in enumerate(content.area_headings)
    ]


def _which(section: Section, table: pd.DataFrame) -> list[Column]:
    named = {"Measure": section.label, "Period": section.period}
    return [Column(name, [text] * len(table)) for name, text in named.items() if text is not None]


def _figures(content: Content, section: Section, table: pd.DataFrame, name: str) -> list[Column]:
    level, style = share(content.confidence_level), section.write.excel
    return [
        Column(name, table["estimate"].tolist(), style),
        Column(f"Lower limit ({level})", table["lower"].tolist(), style),
        Column(f"Upper limit ({level})", table["upper"].tolist(), style),
        Column(_QUALITY, table["flag"].fillna("").tolist()),
    ]


def _precision(section: Section, table: pd.DataFrame) -> list[Column]:
    return [
        Column(
            "Typical error (root MSE)",
            np.sqrt(table["mse"].astype(float)).tolist(),
            replace(section.write, decimals=section.write.decimals + 1).excel,
        ),
        Column("Relative error (CV)", table["cv"].tolist(), "0.0%"),
        Column("Sample size", table["n"].tolist(), _WHOLE),
        Column("Population", table["size"].tolist(), _WHOLE),
    ]


def _area_columns(content: Content, section: Section) -> list[Column]:
    table, columns = section.areas, _names(content, section.areas.index)
    if content.region_heading not in (None, *content.area_headings):
        columns.append(_labels(str(content.region_heading), table["region"]))
    name = section.label if len(content.sections) == 1 else "Estimate"
    return [
        *columns,
        *_figures(content, section, table, name),
        Column("Rank", table["rank"].tolist(), _WHOLE),
        Column("Could rank from", table["best"].tolist(), _WHOLE),
        Column("Could rank to", table["worst"].tolist(), _WHOLE),
        *_precision(section, table),
        Column("Survey alone (direct)", table["direct"].tolist(), section.write.excel),
    ]


def _side_by_side(content: Content) -> list[Column]:
    """Give each area one row, however many indicators or periods there are."""
    columns, everywhere = _names(content, content.areas), range(len(content.areas))
    tables = [each.areas.set_axis(each.places) for each in content.sections]
    if content.region_heading not in (None, *content.area_headings):
        columns.append(_labels(str(content.region_heading), content.regions))
    for section, table in zip(content.sections, tables, strict=True):
        first, *rest = _figures(content, section, table.reindex(everywhere), section.heading)
        columns += [first, *(replace(c, heading=f"{section.heading}: {c.heading}") for c in rest)]
    return columns


def _region_columns(content: Content, section: Section, table: Any) -> list[Column]:
    several = len(content.sections) > 1
    return [
        *(_which(section, table) if several else []),
        _labels(content.region_heading or "Covers", table.index),
        *_figures(content, section, table, "Estimate" if several else section.label),
        *_precision(section, table),
        Column("Areas", table["areas"].tolist(), _WHOLE),
        Column("Lowest area", table["least"].tolist(), section.write.excel),
        Column("Highest area", table["greatest"].tolist(), section.write.excel),
    ]


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter takes that for its own XML.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    elif text:
        sheet.write_string(row, column, text, style)


def _write_table(book: Any, name: str, blocks: list[list[Column]], frozen: int) -> None:
    """Write blocks of rows that have the same headings, one under the other."""
    n_rows, n_columns = sum(len(block[0].values) for block in blocks), len(blocks[0])
    if n_rows >= _MOST_ROWS or n_columns > _MOST_COLUMNS:
        raise ValueError(
            f"The sheet {name!r} would have {n_rows:,} rows and {n_columns:,} columns, more than a "
            "workbook holds. Write the table with estimator.estimates_.to_csv(path)."
        )
    sheet, start = book.add_worksheet(name), 1
    styles = {
        each: book.add_format({"num_format": each} | ({"indent": 1} if each == _TEXT else {}))
        for each in {column.format for block in blocks for column in block}
    }
    fills = {flag: book.add_format({"bg_color": c, "indent": 1}) for flag, c in _FILLS.items()}
    lines = 1
    for j, parts in enumerate(zip(*blocks, strict=True)):
        heading, is_text = parts[0].heading, parts[0].format == _TEXT
        longest = max(len(each) for part in parts for each in part.values) if is_text else 0
        width = int(np.clip(longest + 4, 15, 45))
        lines = max(lines, len(textwrap.wrap(heading, width - 3)))
        side = {"align": "left" if is_text else "right", "indent": 1 if is_text else 0}
        _write_text(sheet, 0, j, heading, book.add_format(_HEADER | side | {"valign": "top"}))
        sheet.set_column(j, j, width)
    for block in blocks:
        for j, column in enumerate(block):
            style, marked = (
                styles[column.format],
                fills if column.heading.endswith(_QUALITY) else {},
            )
            for i, value in enumerate(column.values, start):
                if isinstance(value, str):
                    _write_text(sheet, i, j, value, marked.get(value, style))
                elif np.isfinite(value):
                    sheet.write_number(i, j, value, style)
        start += len(block[0].values)
    sheet.set_row(0, 15 * (lines + 1))  # The last line is for the filter's buttons.
    sheet.freeze_panes(1, frozen)
    sheet.autofilter(0, 0, n_rows, n_columns - 1)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(-(-n_columns // 16), 0)


def _write_notes(book: Any, content: Content, account: Account) -> None:
    terms = account.terms | {"Lower and upper limit": "The two ends of the likely range."}
    parts = {
        "Main findings": [
            (s.heading, " ".join(said)) for s in content.sections if (said := findings(s))
        ],
        "How to read the figures": list(terms.items()),
        "Checks": [("", text) for text in (account.checks, *account.concerns)],
        "Data and method": [("", text) for text in account.method],
        "For statisticians": account.details,
    }
    sheet, row = book.add_worksheet("Notes"), 0
    plain, band = book.add_format({"text_wrap": True, "valign": "top"}), book.add_format(_HEADER)
    _write_text(sheet, 0, 0, content.title, book.add_format({"bold": True, "font_size": 15}))
    for heading, entries in parts.items():
        if not entries:
            continue
        row += 2
        sheet.write_string(row, 0, heading, band)
        sheet.write_blank(row, 1, None, band)
        for name, text in entries:
            row += 1
            _write_text(sheet, row, 0, name, plain)
            _write_text(sheet, row, 1, text, plain)
            # Spreadsheets do not all fit a row to its wrapped text.
            lines = max(len(textwrap.wrap(name, 28)), len(textwrap.wrap(text, _NOTE_WIDTH)))
            sheet.set_row(row, 15 * lines + 3)
    sheet.set_column(0, 0, 30)
    sheet.set_column(1, 1, _NOTE_WIDTH)
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
