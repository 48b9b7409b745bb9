"""Reading a report back, as a browser or a spreadsheet would."""

from html.parser import HTMLParser

import pandas as pd


class Page(HTMLParser):
    """A page's tags, its visible text, and its tables."""

    def __init__(self, result):
        super().__init__()
        self.tags, self.words, self.rows, self.cell = [], [], [], None
        self.feed(result if isinstance(result, str) else result.to_html())
        self.text = " ".join(" ".join(self.words).split())
        self.tables = [pd.DataFrame(rows[1:], columns=rows[0]) for rows in self.rows]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag == "table":
            self.rows.append([])
        elif tag == "tr":
            self.rows[-1].append([])
        elif tag in ("td", "th"):
            self.cell = ""

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.rows[-1][-1].append(self.cell)
            self.cell = None

    def handle_data(self, data):
        if self.cell is not None:
            self.cell += data
        if self.lasttag not in ("style", "script"):
            self.words.append(data)

    def all(self, name):
        return [attrs for tag, attrs in self.tags if tag == name]


def sheets(result, folder):
    result.to_excel(folder / "report.xlsx")
    return pd.read_excel(folder / "report.xlsx", sheet_name=None)
