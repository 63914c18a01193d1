import numpy as np
import pandas as pd
import pytest

from hdvar import DesignWarning, HighDimOLS
from hdvar.io import dosages
from tests import real_data
from tests.support import assert_same, genotypes, message_of

FORMS = [
    ["AA", "AG", "GG", "NN"],
    ["C/C", "T/C", "T/T", "0/0"],
    ["a a", "a t", "t t", "--"],
    ["0/0", "0/1", "1/1", "./."],
    ["0|0", "1|0", "1|1", ".|."],
    ["1/1", "1/2", "2/2", None],
    ["A", "H", "B", "-"],
    ["AA", "AB", "BB", "NoCall"],
    ["A", "R", "G", "N"],
    ["A/A", "A/ATT", "ATT/ATT", "."],
    ["0", "1", "2", "NA"],
]


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form[1])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_each_form(form, dtype):
    order = [0, 0, 1, 3, 2, 0]
    frame = pd.DataFrame({"m": pd.Series([form[k] for k in order], dtype=dtype), "age": order})
    before = frame.set_axis(list("uvwxyz"))
    found = dosages(given := before.copy())
    pd.testing.assert_frame_equal(found, before.assign(m=[0, 0, 1, np.nan, 2, 0]))
    pd.testing.assert_frame_equal(given, before)


@pytest.mark.parametrize("calls", [["AA", "CC", "GG"], ["id1", "id2", "id3"], ["A", "H", "D"]])
def test_what_is_not_two_alleles_is_refused(calls):
    assert "('m') cannot be read" in message_of(lambda: dosages(pd.DataFrame({"m": calls})))


def test_text_genotypes_point_here_and_then_give_the_fit_of_the_counts():
    y, x, gaps = genotypes(60, 20)
    text = pd.DataFrame(np.array(FORMS[0])[np.where(gaps, 3, x)]).add_prefix("m")
    assert "hdvar.io.dosages" in message_of(lambda: HighDimOLS(y, text))
    assert "hdvar.io.dosages" in message_of(
        lambda: HighDimOLS.from_formula("y ~ .", text.assign(y=y))
    )
    fits = (
        HighDimOLS(y, each, "mean").fit(check=False)
        for each in (dosages(text), np.where(gaps, np.nan, x))
    )
    assert_same(*fits)


@pytest.mark.real_data
def test_arabmagic():
    calls = real_data.read("arabmagic").iloc[:, 9:]
    expected = np.select([calls == "A", calls == "H", calls == "B"], [0, 1, 2], np.nan)
    np.testing.assert_array_equal(dosages(calls), expected)


def test_zero_is_missing_in_a_ped_file_and_the_reference_in_a_vcf():
    ped = pd.DataFrame(
        {"a": ["1 1", "1 2", "2 2", "0 0", "1 1"], "b": ["2/2", "0/0"] * 2 + ["2/2"]}
    )
    with pytest.warns(DesignWarning, match="0/0 is read as a missing call"):
        found = dosages(ped)
    np.testing.assert_array_equal(found.T, [[0, 1, 2, np.nan, 0], [0, np.nan, 0, np.nan, 0]])
    pd.testing.assert_frame_equal(dosages(ped.replace(["0 0", "0/0"], np.nan)), found)
    vcf = pd.DataFrame({"a": ["1/1", "1/2", "0/0"], "b": ["0/1", "0/0", "1/1"]})
    np.testing.assert_array_equal(dosages(vcf).T, [[2, 2, 0], [1, 0, 2]])
