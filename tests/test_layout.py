"""Rules on the source that neither ruff nor import-linter can check."""

import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "mmup_core", ROOT / "pipeline" / "mmup_pipeline"]
MODULES = {path: ast.parse(path.read_text()) for root in PACKAGES for path in root.rglob("*.py")}

NAMED_TUPLE_METHODS = {"_asdict", "_fields", "_replace"}
# Each of these has a fallback, in tests/faults/test_private_names.py.
OF_DEPENDENCIES = {"_cache", "_rebuild", "_reduce", "_message_stream"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(tree):
    """The private names that a module imports, or uses as attributes without defining them."""
    defined, used, imported = set(), set(), set()
    for node in ast.walk(tree):
        match node:
            case ast.ImportFrom(names=names):
                imported |= {alias.name for alias in names}
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name):
                used.add(name)
    return set(filter(is_private, imported | used - defined)) - NAMED_TUPLE_METHODS


def test_no_module_uses_the_private_names_of_another():
    assert foreign_private_names(ast.parse("from a import _b\nc._d\nself._e = f._e")) == {
        "_b",
        "_d",
    }
    assert set().union(*map(foreign_private_names, MODULES.values())) == OF_DEPENDENCIES


def test_no_two_classes_have_one_name():
    classes = Counter(
        node.name.lstrip("_")
        for tree in MODULES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in classes.items() if count > 1] == []


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_a_package_has_few_loose_modules(package):
    assert 0 < len(list(package.glob("*.py"))) <= 5
