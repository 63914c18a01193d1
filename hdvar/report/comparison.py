"""Several methods' estimates, side by side."""

import pandas as pd

from hdvar.inference.estimate import Estimate
from hdvar.inference.parameters import Parameters


def comparison_frame(estimates: dict[str, Estimate], unit: float, alpha: float) -> pd.DataFrame:
    rows = {}
    for method, estimate in estimates.items():
        parameters = Parameters.of(estimate, unit)
        (sigma2, tau2, snr, r2), errors = parameters.values, parameters.errors
        ends = parameters.wald(alpha)
        rows[method] = [sigma2, errors[0], *ends[0], tau2, snr, r2, errors[3], *ends[3]]
    parts = ("", "_se", "_lower", "_upper")
    columns = [*(f"sigma2{p}" for p in parts), "tau2", "snr", *(f"r2{p}" for p in parts)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("method")
