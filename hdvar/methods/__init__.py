"""The estimators: each a pure function from a summary of the data to an Estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from hdvar.inference.estimate import Estimate
from hdvar.methods import (
    eigenprism,
    moments,
    ols,
    projection,
    reml,
    ridge,
    ridgepath,
    scaled_lasso,
)


@dataclass(frozen=True)
class Method:
    estimate: Callable[..., Estimate]  # its keyword-only arguments are options of fit()
    needs: Literal["moments", "spectrum", "least_squares", "columns"]
    cov_type: str
    assumes: Literal["even signal", "identity", "sparsity", "nothing"]


METHODS = {
    "moments": Method(moments.estimate, "moments", "asymptotic", "even signal"),
    "ridgepath": Method(ridgepath.estimate, "spectrum", "robust", "nothing"),
    "reml": Method(reml.estimate, "spectrum", "information", "even signal"),
    "eigenprism": Method(eigenprism.estimate, "spectrum", "worst case", "even signal"),
    "ols": Method(ols.estimate, "least_squares", "nonrobust", "nothing"),
    "ridge": Method(ridge.estimate, "spectrum", "conditional", "even signal"),
    "projection": Method(projection.estimate, "spectrum", "conditional", "identity"),
    "scaled_lasso": Method(scaled_lasso.lasso, "columns", "none", "sparsity"),
    "scaled_mcp": Method(scaled_lasso.mcp, "columns", "none", "sparsity"),
}
