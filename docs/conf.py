"""Sphinx settings. `make docs` builds the site."""

import inspect
import re

from docutils import nodes
from sphinx.addnodes import pending_xref

import sklearn_sae

project = "sklearn-sae"
release = sklearn_sae.__version__
copyright = "the sklearn-sae developers"
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["templates"]
exclude_patterns = ["templates"]
html_theme = "pydata_sphinx_theme"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_title = project
html_sidebars = {name: [] for name in ("index", "contributing")}
myst_enable_extensions = ["dollarmath"]
# The button leaves out prompts and output.
copybutton_exclude = ".linenos, .gp, .go"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(demo|saber11)\.py",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
}


def public_names():
    for name in sklearn_sae.__all__:
        value = getattr(sklearn_sae, name)
        if inspect.ismodule(value):
            yield from ((each, f"sklearn_sae.{name}.{each}") for each in value.__all__)
        else:
            yield name, f"sklearn_sae.{name}"


def link_public_names(app, doctree):
    """Link `Name` and `Name(...)` to the reference, so that the pages read well as Markdown too."""
    if app.env.docname.startswith("generated/"):
        return
    targets = dict(public_names())
    for literal in list(doctree.findall(nodes.literal)):
        found = re.fullmatch(r"(?:sklearn_sae\.)?(?:\w+\.)??(\w+)(\(.*\))?", literal.astext())
        linked = isinstance(literal.parent, nodes.reference | pending_xref | nodes.title)
        if found and found[1] in targets and not linked:
            link = pending_xref(refdomain="py", reftype="obj", reftarget=targets[found[1]])
            literal.replace_self(link)
            link += literal


def setup(app):
    app.connect("doctree-read", link_public_names, priority=100)
