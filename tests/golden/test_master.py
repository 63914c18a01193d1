"""No result moves by accident. That the results are right is for the other tests to show."""

import pytest

from tests.golden import master
from tests.golden.cases import CASES, run

RECORDED = master.recorded()


@pytest.mark.parametrize("name", CASES)
def test_a_seeded_fit_is_as_recorded(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(master.differences(run(name), RECORDED[name], exact=False)) == []


def test_the_record_has_no_other_cases():
    assert list(RECORDED) == list(CASES)
