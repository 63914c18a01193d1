"""The manual's examples run as written, and the code that it names exists."""

import pkgutil
import re
from pathlib import Path

import pytest

from tests.support import ignore_assumptions

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))


def test_the_readme_prints_what_it_shows(capsys):
    exec(blocks("README.md", "python")[0], {})
    assert capsys.readouterr().out.startswith(blocks("README.md", "text")[0])


@ignore_assumptions
@pytest.mark.parametrize(
    ("page", "claim"),
    [
        ("guide", "loaded.sigma2 == results.sigma2"),
        ("outcomes", "many.correlations([('y', 'z')])['upper'].iloc[0] > 0.95"),
        ("dependent-rows", "abs(results.sigma2 - 2) < 2 * results.bse['sigma2']"),
        ("components", "list(grouped.components.index) == ['predictors', 'batch']"),
    ],
)
def test_a_page_runs(page, claim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(f"docs/{page}.md", "python"):
        exec(block, names)
    assert eval(claim, names)


def test_each_section_of_the_methods_names_its_code():
    _, *sections = re.split(r"(?m)^##+ ", (ROOT / "docs/methods.md").read_text(encoding="utf-8"))
    for section in sections:
        names = re.findall(r"`([\w.]+)`", section.partition("*Code:*")[2])
        assert names, section.splitlines()[0]
        for name in names:
            assert pkgutil.resolve_name(f"hdvar.{name}").__doc__, name


def test_the_files_that_a_fit_is_followed_through_exist():
    page = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    paths = re.findall(r"`(\w+/\w+\.py)`", page)
    assert len(paths) > 10
    assert [p for p in paths if not ((ROOT / "hdvar" / p).exists() or (ROOT / p).exists())] == []
