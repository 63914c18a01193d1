"""The pieces of statsmodels' interface that models and results share."""

from dataclasses import dataclass, field
from typing import Any, NoReturn

from hdvar.inference.parameters import NAMES

_NESTED = (
    "F-tests and anova_lm rest on least squares. To compare nested fits, call "
    "hdvar.anova(smaller, larger). For the components of one fit, call its drop1()."
)
_REASONS = {
    **dict.fromkeys(("predict", "fittedvalues", "resid"), "fit it first, and ask the results."),
    "get_prediction": "use predict(). The mean squared error to expect is ridge().cv_error.",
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
    "f_test": "its tests are asymptotic. Use wald_test().",
    "df_resid": "it is undefined when d >= n. See classical.df_resid and nobs_effective.",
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
