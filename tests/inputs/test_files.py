"""Files as people save them, read with a plain pd.read_csv."""

import io
import re
import warnings

import pandas as pd
import pytest

from hdvar import AssumptionWarning, DesignWarning, HighDimOLS, MissingValueWarning
from tests import real_data
from tests.support import FAILED_CHECK, assert_same, fit, small_frame

TABLE = small_frame().round(3)[["y", "a", "x", "g", "w"]]
TABLE.loc[4, "x"] = TABLE.loc[9, "g"] = None
CSV = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
EUROPEAN = TABLE.to_csv(index=False, sep=";", decimal=",")


def fit_file(text, **reading):
    return fit("y ~ .", pd.read_csv(io.BytesIO(text.encode()), **reading))


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CSV,
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\n\n"),
        CSV + ",,,,\n",
        "y, a ,x ,g,w\n" + BODY,
        TABLE.to_csv(index=False, na_rep="N/A"),
        TABLE.to_csv(index=False, na_rep="NULL"),
    ],
)
def test_harmless_differences_give_the_clean_result(text):
    assert_same(fit_file(text), fit("y ~ .", TABLE))


@pytest.mark.parametrize(
    ("text", "reading", "advice", "followed"),
    [
        (TABLE.to_csv(index=False, sep=";"), {}, "sep=';'", {"sep": ";"}),
        (TABLE.to_csv(index=False, sep="\t"), {}, r"sep='\t'", {"sep": "\t"}),
        (EUROPEAN, {}, "sep=';', and decimal=','", {"sep": ";", "decimal": ","}),
        (EUROPEAN, {"sep": ";"}, "decimal=','", {"sep": ";", "decimal": ","}),
        ("\ufeff" + CSV, {"encoding": "latin-1"}, "utf-8-sig", {}),
        ("Trial 7,,,,\n" + CSV, {}, "header=1", {"header": 1}),
        ("Trial 7\n" + CSV, {}, "header=1", {"header": 1}),
        (TABLE.to_csv(index=False, na_rep="?"), {}, "na_values=['?']", {"na_values": ["?"]}),
        (TABLE.to_csv(index=False, na_rep="."), {}, "na_values=['.']", {"na_values": ["."]}),
        (
            TABLE.to_csv(index=False, na_rep="k.A."),
            {},
            "na_values=['k.A.']",
            {"na_values": ["k.A."]},
        ),
        (f"{HEADER}\nkg,m,m,,s\n{BODY}", {}, "stray rows", {"skiprows": [1]}),
    ],
)
def test_a_misread_file_is_refused_with_advice_that_works(text, reading, advice, followed):
    with pytest.raises(ValueError, match=re.escape(advice)):
        fit_file(text, **reading)
    assert_same(fit_file(text, **followed), fit("y ~ .", TABLE))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" y ,a,x,g,w\n" + BODY, "padded with spaces"),
        (CSV.replace("\n", ",\n"), "'Unnamed: 5'.*empty columns"),
        (TABLE.to_csv(), "row counter"),
        (
            TABLE.dropna().to_csv(index=False)
            + "{},{},{},Total,{}\n".format(*TABLE.dropna().drop(columns="g").sum()),
            "total line",
        ),
        (TABLE.to_csv(index=False, na_rep="-999"), "-999.*missing"),
    ],
)
def test_other_mistakes_get_a_message_that_names_the_cause(text, cause):
    with pytest.raises((ValueError, DesignWarning), match=cause):
        fit_file(text)


def follow_advice(name, formula):
    """Do what each error says, literally, until there is a fit."""
    reading, options = {}, {}
    for _ in range(4):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("ignore", DesignWarning)
            warnings.simplefilter("ignore", MissingValueWarning)
            warnings.filterwarnings("ignore", FAILED_CHECK, AssumptionWarning)
            data = pd.read_csv(real_data.folder() / f"{name}.csv.gz", **reading)
            try:
                results = HighDimOLS.from_formula(formula, data, **options).fit()
            except ValueError as error:
                advice = str(error)
            else:
                assert "sigma2" in results.summary().as_text()
                return results
        if marks := re.search(r"na_values=\['(.*?)'\]", advice):
            reading["na_values"] = [marks[1]]
        if 'missing="mean"' in advice:
            options["missing"] = "mean"
        formula += "".join(f" {removal}" for removal in re.findall(r'"(- .*?)"', advice))
    raise AssertionError(f"The advice did not lead to a fit: {advice}")


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "formula", "rows"),
    [
        ("gasoline", "octane ~ .", 60),
        ("chem_proc_yield", "yield ~ .", 152),
        ("nirsoil", "Nt ~ . - Ciso - CEC - train", 645),
        ("permeability_qsar", "permeability ~ .", 165),
        ("communities_crime", "ViolentCrimesPerPop ~ .", 123),
        ("arabmagic", "height ~ .", 505),
        ("ames_raw", "log(SalePrice) ~ .", 2930),
        ("mice", "Obesity.BMI ~ .", 43),
    ],
)
@pytest.mark.slow
def test_real_files_reach_a_fit(name, formula, rows):
    assert follow_advice(name, formula).nobs == rows


@pytest.mark.real_data
@pytest.mark.slow
def test_arabmagics_dash_is_pointed_out():
    data = real_data.read("arabmagic").iloc[:, [1, *range(9, 1269)]]
    with pytest.warns(DesignWarning, match=r"na_values=\['-'\]"):
        HighDimOLS.from_formula("bolting_days ~ .", data)
    with pytest.raises(ValueError, match='missing="mean"'):
        HighDimOLS.from_formula("bolting_days ~ .", data.mask(data == "-"))
