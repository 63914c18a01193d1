"""Tables for papers: the coefficients side by side, with the variances beneath and unstarred."""

import pandas as pd
import pytest
from maketables import ETable
from stargazer.stargazer import Stargazer
from stargazer.translators import register_class
from statsmodels.iolib.summary2 import summary_col

from hdvar import AssumptionWarning, CoefficientResults, HighDimOLS
from hdvar.report.digits import figure
from tests.support import draw


@pytest.fixture(scope="module")
def fits():
    y, x = draw(150, 41)
    data = pd.DataFrame(x[:, 1:]).add_prefix("x").assign(dose=x[:, 0], y=y + 2 * x[:, 0])
    return [
        HighDimOLS.from_formula("y ~ .", data, covariates="dose").fit("ridgepath"),
        HighDimOLS.from_formula("y ~ dose + x1", data[:100]).fit("ols"),
    ]


def test_summary_col(fits):
    table = summary_col([each.coefficients() for each in fits], stars=True).tables[0]
    for fit, (_, column) in zip(fits, table.items(), strict=True):
        assert column["dose"] == f"{fit.coefficients().params['dose']:.4f}***"
        assert column["R-squared"] == f"{fit.r2:.4f}"
        assert column["sigma2"] == figure(fit.sigma2)
        assert (column["N"], column["checks"]) == (str(fit.nobs), fit.diagnostics.verdict)


def test_maketables(fits):
    tables = [each.coefficients() for each in fits]
    beneath = {"sigma2": [f"{each.scale:.3f}" for each in tables]}
    table = ETable(tables, coef_fmt="b:.3f*", custom_model_stats=beneath).df.droplevel(0)
    for fit, (_, column) in zip(fits, table.items(), strict=True):
        assert column["dose"] == f"{fit.coefficients().params['dose']:.3f}***"
        assert column["sigma2"] == f"{fit.sigma2:.3f}"
        assert column["Observations"] == str(fit.nobs)
        assert float(column.filter(like="R").item()) == pytest.approx(fit.r2, abs=5e-4)


def test_stargazer(fits):
    register_class(CoefficientResults, CoefficientResults.for_stargazer)
    table = Stargazer([each.coefficients() for each in fits] + [fits[1].to_statsmodels()])
    latex = table.render_latex()
    assert f"{fits[0].coefficients().params['dose']:.3f}$^{{***}}$" in latex
    assert f"& {fits[0].r2:.3f} & {fits[1].r2:.3f} & {fits[1].r2:.3f} " in latex
    assert latex.count(f"{fits[1].sigma2 ** 0.5:.3f} (df=97)") == 2


def test_a_table_does_not_print_a_failed_fits_share_in_silence():
    y, x = draw(100, 41, rho=0.95)
    model = HighDimOLS(y + x.sum(axis=1), x[:, 1:], covariates=x[:, 0])
    with pytest.warns(AssumptionWarning, match="Do not rely"):
        coefficients = model.fit("moments").coefficients()
    for build in (summary_col, ETable):
        with pytest.warns(AssumptionWarning, match="Do not report this r2"):
            build([coefficients])
    assert "passed" in str(summary_col([model.fit("ridgepath").coefficients()]))
