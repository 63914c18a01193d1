"""The manual's examples run as written."""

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
        ("components", "list(grouped.components.index) == ['predictors', 'batch']"),
    ],
)
def test_a_page_runs(page, claim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(f"docs/{page}.md", "python"):
        exec(block, names)
    assert eval(claim, names)
