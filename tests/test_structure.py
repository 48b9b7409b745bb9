"""Imports point one way, and tools use no model's private parts."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sklearn_sae

ROOT = Path(sklearn_sae.__file__).parent
LAYERS = [
    *("exceptions", "_utils", "_core", "_inputs", "_survey", "_results"),
    *("_models", "_base", "_compose", "estimators", "tools"),
]
ESTIMATORS = {
    value.__module__.partition(".")[2]
    for name, value in vars(sklearn_sae).items()
    if name.endswith(("Regressor", "Transformer"))
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def layer(module):
    top = module.partition(".")[0]
    return top if top in LAYERS else "estimators" if top in ESTIMATORS else "tools"


def imports(module):
    """Yield (whether it is ours, the dotted name) for everything that a module imports."""
    for node in ast.walk(FILES[module]):
        if isinstance(node, ast.Import):
            yield from ((False, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = module.split(".")[: -node.level] if node.level else []
            base = ".".join([*start, *filter(None, [node.module])])
            for alias in node.names:
                name = f"{base}.{alias.name}".lstrip(".")
                yield (True, name if name in FILES else base) if node.level else (False, name)


def ours(module):
    return {name for own, name in imports(module) if own}


@pytest.mark.parametrize("module", FILES)
def test_imports_point_one_way(module):
    below = {layer(name) for name in ours(module)}
    assert all(LAYERS.index(other) <= LAYERS.index(layer(module)) for other in below)
    if layer(module) in ("estimators", "tools"):
        assert "estimators" not in below
    outside = [name.split(".") for own, name in imports(module) if not own]
    if layer(module) == "_core":
        assert not {"pandas", "sklearn"} & {parts[0] for parts in outside}
    private = [p for p in outside if p[0] != "__future__" and any(s.startswith("_") for s in p)]
    assert private == []
    assert [parts for parts in outside if parts[0] == "joblib" and len(parts) > 2] == []


def test_there_is_no_circle():
    order = list(TopologicalSorter({module: ours(module) for module in FILES}).static_order())
    assert order.index("_core.arrays") < order.index("_inputs.reading") < order.index("_unified")


@pytest.mark.parametrize("module", [name for name in FILES if layer(name) == "tools"])
def test_tools_read_no_private_attribute_of_a_model(module):
    read = [
        f"{node.value.id}.{node.attr}"
        for node in ast.walk(FILES[module])
        if isinstance(node, ast.Attribute)
        and isinstance(node.value, ast.Name)
        and node.value.id in ("estimator", "regressor", "model", "last", "fitted")
        and node.attr.startswith("_")
    ]
    assert read == []


@pytest.mark.parametrize("name", [name for name in sklearn_sae.__all__ if name[0].isupper()])
def test_an_estimator_stands_on_at_most_two_of_our_classes(name):
    bases = getattr(sklearn_sae, name).__mro__[1:]
    assert sum(base.__module__.startswith("sklearn_sae") for base in bases) <= 2
