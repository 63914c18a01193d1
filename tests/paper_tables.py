"""Tables 1 to 4 of Dicker's paper, and the simulations that reproduce them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hdvar import simulate
from hdvar.covariance import AR

RAW = {"intercept": False, "standardize": False}

# Mean and SD for normal, Wishart and binary predictors.
TABLE_1 = {
    ("identity", "sigma2", 500): (1.0118, 0.1999, 0.5552, 0.2839, 1.0079, 0.1976),
    ("identity", "sigma2", 1000): (1.0003, 0.1092, 0.5428, 0.1576, 1.0035, 0.1076),
    ("unknown", "sigma2", 500): (1.0120, 0.2005, 1.0283, 0.1832, 1.0039, 0.1984),
    ("unknown", "sigma2", 1000): (1.0003, 0.1096, 1.0237, 0.1017, 1.0014, 0.1077),
    ("identity", "tau2", 500): (0.9847, 0.2364, 1.4182, 0.3396, 0.9937, 0.2442),
    ("identity", "tau2", 1000): (0.9986, 0.1408, 1.4408, 0.2007, 1.0015, 0.1402),
    ("unknown", "tau2", 500): (0.9846, 0.2366, 0.9450, 0.2261, 0.9977, 0.2452),
    ("unknown", "tau2", 1000): (0.9986, 0.1410, 0.9600, 0.1335, 1.0036, 0.1403),
    ("identity", "snr", 500): (1.0687, 0.5329, 1.5685, 22.6089, 1.0801, 0.5262),
    ("identity", "snr", 1000): (1.0234, 0.2531, 3.0488, 2.5593, 1.0212, 0.2415),
    ("unknown", "snr", 500): (1.0694, 0.5371, 0.9881, 0.4315, 1.0901, 0.5343),
    ("unknown", "snr", 1000): (1.0236, 0.2538, 0.9573, 0.2209, 1.0256, 0.2426),
}
# Mean and SD of σ̂², by d.
TABLE_2 = {
    250: {"identity": (0.9984, 0.1290), "ols": (0.9979, 0.0901)},
    350: {"identity": (0.9986, 0.1389), "ols": (1.0004, 0.1141)},
    450: {"identity": (0.9965, 0.1457), "ols": (0.9902, 0.1947)},
}
# Mean and SD of σ̂², for sparse and then dense β.
TABLE_3 = {
    ("scaled_lasso", 600): (1.1117, 0.0651, 3.2600, 0.2070),
    ("scaled_mcp", 600): (1.0477, 0.0633, 3.1005, 0.2107),
    ("AR(1)", 600): (0.9704, 0.5049, 0.9820, 0.5641),
    ("known", 600): (0.9693, 0.5021, 0.9835, 0.5596),
    ("unknown", 600): (-0.6023, 0.5182, -0.5747, 0.5876),
    ("scaled_lasso", 2400): (1.0310, 0.0295, 2.3232, 0.0706),
    ("scaled_mcp", 2400): (1.0060, 0.0293, 1.9997, 0.0778),
    ("AR(1)", 2400): (0.9808, 0.1633, 1.0095, 0.1538),
    ("known", 2400): (0.9809, 0.1631, 1.0095, 0.1537),
    ("unknown", 2400): (-0.5827, 0.2084, -0.5702, 0.2228),
}
# Mean of ‖β̂ - β‖², for sparse and then dense β.
TABLE_4 = {
    ("scaled_lasso", 600): (0.1888, 1.2176),
    ("scaled_mcp", 600): (0.3696, 1.2457),
    ("scaled_lasso", 2400): (0.0514, 0.8961),
    ("scaled_mcp", 2400): (0.0894, 0.9337),
}
# βᵀΣβ and βᵀΣ²β for the paper's one draw of β and of the Wishart Σ.
# The estimators' means depend on them, so we use a seed whose draw has the same two.
WISHART_MOMENTS = (0.9831, 1.4436)
WISHART_SEED = 458


@dataclass(frozen=True)
class Setting:
    """One simulation, and the paper's mean and SD for each (table, method, quantity)."""

    name: str
    scenario: partial
    runs: int
    published: dict

    def draws(self, runs=None, methods=None, seed=0):
        """Each run's estimates, by method and quantity."""
        scenario = self.scenario()
        plans = {
            method: _arguments(method, scenario)
            for method in methods or dict.fromkeys(key[1] for key in self.published)
        }
        runs = simulate.replicate(
            scenario, plans, runs=runs or self.runs, seed=seed, progress=False
        )
        wide = runs.pivot(index=["method", "run"], columns="parameter", values="estimate")
        # The paper keeps the ratio when σ̂² is negative.
        wide["snr"] = wide["tau2"] / wide["sigma2"]
        wide["coef_error"] = runs.groupby(["method", "run"])["coef_error"].first()
        return wide

    def comparison(self, draws):
        """Our figures beside the paper's, with the Monte Carlo error of each difference."""
        rows = []
        for (table, method, quantity), (mean, sd) in self.published.items():
            if method not in draws.index:
                continue
            values = draws.loc[method, quantity].to_numpy()
            ours, both = values.std(ddof=1), np.sqrt(1 / len(values) + 1 / self.runs)
            kurtosis = np.mean((values - values.mean()) ** 4) / values.var() ** 2
            # If the two agree they share an SD. A few runs understate the kurtosis.
            pooled = np.sqrt(np.average([ours**2, sd**2], weights=[len(values), self.runs]))
            error = both * (ours if np.isnan(sd) else pooled)
            errors = error, error * np.sqrt(max(kurtosis, 3) - 1) / 2
            rows.append(
                [
                    table,
                    self.name,
                    method,
                    quantity,
                    values.mean(),
                    mean,
                    errors[0],
                    ours,
                    sd,
                    errors[1],
                ]
            )
        columns = "table setting method quantity mean paper_mean mean_error sd paper_sd sd_error"
        found = pd.DataFrame(rows, columns=columns.split())
        for figure in ("mean", "sd"):
            found[f"{figure}_z"] = (found[figure] - found[f"paper_{figure}"]) / found[
                f"{figure}_error"
            ]
        return found


def _arguments(method, scenario):
    if method in ("ols", "scaled_lasso", "scaled_mcp"):
        return {**RAW, "method": method}
    known = scenario.cov if method == "known" else None
    assumed = {"identity": "identity", "unknown": None, "AR(1)": AR(1), "known": known}
    return {**RAW, "predictor_cov": assumed[method]}


def _settings():
    for i, predictors in enumerate(("normal", "wishart", "binary")):
        for n in (500, 1000):
            published = {(1, *k[:2]): v[2 * i : 2 * i + 2] for k, v in TABLE_1.items() if k[2] == n}
            seed = WISHART_SEED if predictors == "wishart" else 0
            scenario = partial(simulate.example1, n, predictors=predictors, seed=seed)
            yield Setting(f"{predictors}, n = {n}", scenario, 500, published)
    for d, figures in TABLE_2.items():
        published = {(2, method, "sigma2"): pair for method, pair in figures.items()}
        yield Setting(f"d = {d}", partial(simulate.example2, 500, d), 500, published)
    for i, beta in enumerate(("sparse", "dense")):
        for n in (600, 2400):
            published = {
                (3, k[0], "sigma2"): v[2 * i : 2 * i + 2] for k, v in TABLE_3.items() if k[1] == n
            }
            published |= {
                (4, k[0], "coef_error"): (v[i], np.nan) for k, v in TABLE_4.items() if k[1] == n
            }
            yield Setting(
                f"{beta}, n = {n}", partial(simulate.example3, n, beta=beta), 100, published
            )


SETTINGS = {setting.name: setting for setting in _settings()}
