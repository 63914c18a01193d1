"""The pieces of statsmodels' interface that models and results share."""

from dataclasses import dataclass, field
from typing import Any, NoReturn

from hdvar.inference.parameters import NAMES

_NESTED = (
    "F-tests and anova_lm rest on least squares. To compare nested fits, call "
    "hdvar.anova(smaller, larger). For the components of one fit, call its drop1()."
)
_REASONS = {
    **dict.fromkeys(
        ("predict", "get_prediction", "fittedvalues", "resid"), "fit it first, and ask the results."
    ),
    **dict.fromkeys(
        ("llf", "aic", "bic", "loglike"),
        "most of its methods have no likelihood. Compare fits by r2 and its interval.",
    ),
    **dict.fromkeys(("fvalue", "f_pvalue"), "test_signal() does the F-test's job, at any d."),
    **dict.fromkeys(
        (
            "compare_f_test",
            "compare_lr_test",
            "compare_lm_test",
            "ssr",
            "design_info",
            "model_spec",
        ),
        _NESTED,
    ),
    "f_test": "call wald_test(), which for coefficients is an F-test.",
    **dict.fromkeys(
        ("df_resid", "df_model", "rank"),
        "only least squares has these degrees of freedom: see classical.df_resid. The paper's n "
        "and d are the results' nobs_effective and n_predictors.",
    ),
    "summary2": "call summary(), or summary_frame() for the table as a DataFrame.",
    **dict.fromkeys(
        "get_robustcov_results HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3".split(),
        'call the model\'s fit(cov_type="robust"), and read its bse, or those of coefficients().',
    ),
    **dict.fromkeys(
        "mse_resid mse_model mse_total ess centered_tss uncentered_tss".split(),
        "sums of squares give way to sigma2 and tau2. For least squares, see classical.",
    ),
    **dict.fromkeys(
        ("get_influence", "outlier_test", "resid_pearson", "wresid"),
        "use ridge().loo_resid, or plot_residuals(), which names the rows that matter most.",
    ),
    **dict.fromkeys(("eigenvals", "condition_number"), "plot_spectrum() shows the eigenvalues."),
    **dict.fromkeys(
        ("t_test_pairwise", "conf_int_el", "el_test", "normalized_cov_params"),
        "call coefficients(), and use its t_test() or cov_params().",
    ),
    "wald_test_terms": "coefficients().summary() has a joint test of each factor.",
    "info_criteria": "most of its methods have no likelihood. Compare fits with hdvar.anova.",
    "fit_regularized": 'call fit().ridge(), or fit("scaled_lasso").',
    "nobs": "ask the results of fit().",
    "cov_kwds": "the results' cov_type says which standard errors they have.",
    "k_constant": "the results' summary() says whether there is an intercept.",
}


def no_attribute(owner: object, name: str) -> AttributeError:
    reason = f": {_REASONS[name]}" if name in _REASONS else ""
    return AttributeError(f"{type(owner).__name__} has no attribute {name!r}{reason}")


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
