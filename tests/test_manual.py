"""The user guide's examples run as written."""

import re
from pathlib import Path

from tests.support import ignore_assumptions


@ignore_assumptions
def test_the_user_guide(tmp_path, monkeypatch):
    text = (Path(__file__).parents[1] / "docs" / "guide.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(block, names)
    assert names["loaded"].sigma2 == names["results"].sigma2
