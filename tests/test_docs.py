"""Every snippet and example runs, and one notebook does in a real kernel.

Run `python -m tests.test_docs` to rewrite the output that the pages show.
"""

import contextlib
import io
import json
import re
import runpy
import sys
import tempfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from sklearn import config_context
from sphinx_gallery.gen_gallery import DEFAULT_GALLERY_CONF
from sphinx_gallery.notebook import jupyter_notebook
from sphinx_gallery.py_source_parser import split_code_and_text_blocks

import sklearn_sae

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"(?ms)^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?")


def printed_by(code, scope):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, scope)
    return output.getvalue()


def rewrite(page):
    scope = {}

    def with_output(found):
        shown = "".join(f"{line.rstrip()}\n" for line in printed_by(found[1], scope).splitlines())
        return f"```python\n{found[1]}```\n" + (f"\n```text\n{shown}```\n" if shown else "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), config_context():
        page.write_text(SNIPPET.sub(with_output, page.read_text("utf-8")), "utf-8")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with config_context(enable_metadata_routing=False):
        yield


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if SNIPPET.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_snippets_print_what_the_page_shows(page):
    scope = {}
    for code, shown in SNIPPET.findall(page.read_text("utf-8")):
        assert printed_by(code, scope).split() == shown.split()
    assert any(hasattr(value, "estimates_") for value in scope.values())


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"~sklearn_sae\.([\w.]+)", (ROOT / "docs/api.md").read_text("utf-8")))
    public = set()
    for name in sklearn_sae.__all__:
        inner = getattr(getattr(sklearn_sae, name), "__all__", None)
        public |= {name} if inner is None else {f"{name}.{each}" for each in inner}
    assert listed == public


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    text = page.read_text("utf-8")
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert not re.search(r"-->\s*<!-- end", text)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_examples(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d\.\d", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_notebook_runs_in_a_kernel(monkeypatch):
    blocks = split_code_and_text_blocks(str(ROOT / "examples/plot_01_first_estimate.py"))[1]
    content = jupyter_notebook(blocks, DEFAULT_GALLERY_CONF, ".")
    notebook = nbformat.reads(json.dumps(content), as_version=4)
    notebook.cells[-1].source += "\nmodel.set_params(verbose=1).fit(X, y, **design).summary()"
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, kernel_name="python3", timeout=300).execute()
    shown = {
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", [])
        for kind in out.get("data", {})
    }
    assert {"image/png", "text/html", "application/vnd.jupyter.widget-view+json"} <= shown


if __name__ == "__main__":
    for each in PAGES:
        rewrite(each)
