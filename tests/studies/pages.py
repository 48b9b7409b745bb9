"""Writing measured tables into the documentation."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def table(rows):
    """Render dicts with the same keys as a Markdown table."""
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page, name, text):
    """Replace what stands between `<!-- name -->` and `<!-- end -->` in a page."""
    path = DOCS / f"{page}.md"
    content, found = re.subn(
        rf"(?s)<!-- {name} -->.*?<!-- end -->",
        lambda _: f"<!-- {name} -->\n\n{text}\n\n<!-- end -->",
        path.read_text(encoding="utf-8"),
    )
    if found != 1:
        raise LookupError(f"{path.name} must have one block called {name!r}")
    path.write_text(content, encoding="utf-8")
    print(f"\n{name}\n{text}", flush=True)
