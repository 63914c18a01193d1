"""The pieces of statsmodels' interface that models and results share."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NoReturn, TypeVar

import pandas as pd

from hdvar.inference.parameters import NAMES

Table = TypeVar("Table", pd.Series, pd.DataFrame)

_OF_OLS = 'After fit("ols"), to_statsmodels() has it.'
_NESTED = (
    "F-tests and anova_lm rest on least squares. To compare nested fits, call "
    "hdvar.anova(smaller, larger). For the components of one fit, call its drop1()."
)
# Members of statsmodels' least-squares results, and what takes their place at any d.
_LEAST_SQUARES = {
    "llf aic bic info_criteria": (
        "most of its methods have no likelihood. Compare fits with hdvar.anova or hdvar.difference."
    ),
    "fvalue f_pvalue": "test_signal() does the F-test's job, at any d.",
    "compare_f_test compare_lr_test compare_lm_test ssr": _NESTED,
    "df_resid df_model": (
        "only least squares has these degrees of freedom: see classical.df_resid. The paper's n "
        "and d are the results' nobs_effective and n_predictors."
    ),
    "get_robustcov_results HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3": (
        'call the model\'s fit(cov_type="robust"), and read its bse, or those of coefficients().'
    ),
    "mse_resid mse_model mse_total ess centered_tss uncentered_tss": (
        "sums of squares give way to sigma2 and tau2."
    ),
    "get_influence outlier_test resid_pearson wresid": (
        "use ridge().loo_resid, or plot_residuals(), which names the rows that matter most."
    ),
    "eigenvals condition_number": "plot_spectrum() shows the eigenvalues.",
    "conf_int_el el_test normalized_cov_params": (
        "call coefficients(), and use its t_test() or cov_params()."
    ),
}
_OTHERS = {
    "predict get_prediction fittedvalues resid nobs": "fit it first, and ask the results.",
    "loglike": "most of its methods have no likelihood.",
    "design_info model_spec": _NESTED,
    "f_test": "call wald_test(), which for coefficients is an F-test.",
    "rank": "the paper's n and d are the results' nobs_effective and n_predictors.",
    "summary2": "call summary(), or summary_frame() for the table as a DataFrame.",
    "t_test_pairwise": "call coefficients(), and use its t_test().",
    "wald_test_terms": "coefficients().summary() has a joint test of each factor.",
    "fit_regularized": 'call fit().ridge(), or fit("scaled_lasso").',
    "cov_kwds": "the results' cov_type says which standard errors they have.",
    "k_constant": "the results' summary() says whether there is an intercept.",
}
_REASONS = {
    **{name: f"{why} {_OF_OLS}" for names, why in _LEAST_SQUARES.items() for name in names.split()},
    **{name: why for names, why in _OTHERS.items() for name in names.split()},
}


def no_attribute(owner: object, name: str) -> AttributeError:
    reason = f": {_REASONS[name]}" if name in _REASONS else ""
    return AttributeError(f"{type(owner).__name__} has no attribute {name!r}{reason}")


def pointing_to_coefficients(table: Table) -> Table:
    """The table of the four estimates, which tells one who looks up a column where that is.

    It is done on the index, since a subclass of Series would not compare equal to a Series.
    """
    index = pd.Index(NAMES)

    def get_loc(key: Any) -> Any:
        if isinstance(key, str) and key not in NAMES:
            raise KeyError(
                f"{key!r} is not one of {', '.join(NAMES)}. The coefficients are in "
                f"coefficients(), as in results.coefficients({key!r}).params."
            )
        return index.get_loc(key)

    vars(table.index)["get_loc"] = get_loc
    return table


def unlabelled(results: Any) -> SimpleNamespace:
    """What statsmodels' results keep as `_results`, which MICE reads."""
    return SimpleNamespace(
        params=results.params.to_numpy(),
        cov_params=lambda: results.cov_params().to_numpy(copy=True),
    )


@dataclass(frozen=True)
class Names:
    """statsmodels' summary_col looks for the parameters' names in model.data."""

    param_names: list[str] = field(default_factory=lambda: list(NAMES))

    def __getattr__(self, name: str) -> Any:
        raise no_attribute(self, name)


@dataclass(frozen=True)
class DetachedModel:
    """Stands in for the model of a result that was loaded, or had its data removed."""

    endog_names: str
    exog_names: list[str] | None
    formula: str | None
    data: Names = field(default_factory=Names)
    endog: None = None
    exog: None = None

    def fit(self, *args: Any, **options: Any) -> NoReturn:
        raise ValueError(
            "This result was loaded or had its data removed, so its model cannot be fitted "
            "again. Build a new model, or call compare() for the other methods' estimates."
        )
