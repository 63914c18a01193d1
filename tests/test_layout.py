"""Imports run one way, and no folder grows too large to read."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import pytest

import hdvar

ROOT = Path(hdvar.__file__).parent
PARTS = (
    "_support tables containers problem solvers inference methods formula inputs dependence "
    "prediction coefficients codecs fitting report saving"
).split()
MODULES = {
    ".".join(["hdvar", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def imports(module):
    """Of the package's modules, those inside functions included."""
    found = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    return found & MODULES.keys()


def inside(*parts):
    return [module for module in MODULES if module.partition(".")[2].split(".")[0] in parts]


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_those_before_it(part):
    allowed = inside(*PARTS[: PARTS.index(part) + 1], "exceptions", "covariance")
    for module in inside(part):
        assert imports(module) <= set(allowed), module


def test_no_modules_import_each_other():
    order = graphlib.TopologicalSorter({module: imports(module) for module in MODULES})
    assert len(list(order.static_order())) == len(MODULES)


def test_only_the_solvers_know_their_kinds_and_their_routes():
    words = re.compile(r"\b(_route|\w+Solver)\b")
    for module in set(MODULES) - set(inside("solvers")):
        assert not words.findall(ast.unparse(MODULES[module])), module
        inner = {each for each in imports(module) if each.startswith("hdvar.solvers.")}
        assert not any(each.split(".")[2] in ("randomized", "henderson") for each in inner), module


def test_no_folder_has_over_twenty_files():
    sizes = Counter(path.parent for path in ROOT.rglob("*.py"))
    assert max(sizes.values()) <= 20
