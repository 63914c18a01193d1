"""Imports run one way."""

import re
from pathlib import Path

import pytest

import hdvar

PARTS = [
    "_support",
    "tables",
    "formula",
    "inputs",
    "design",
    "inference",
    "methods",
    "report",
    "fitting",
]


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_those_before_it(part):
    allowed = {*PARTS[: PARTS.index(part) + 1], "exceptions", "covariance"}
    if part == "design":
        allowed -= {"formula", "inputs"}
    for path in (Path(hdvar.__file__).parent / part).glob("*.py"):
        imported = re.findall(r"from hdvar\.(\w+)", path.read_text(encoding="utf-8"))
        assert set(imported) <= allowed, path.name
