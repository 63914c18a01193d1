"""Data in which one coefficient is known: real tables, panels and series, and simulations.

Each sampler gives y, the treatment t and the controls X, with any arguments for dependent rows.
"""

import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np
import statsmodels.api as sm
from scipy import stats

from tests import real_data
from tests.benchmarks.real_tables import population

PANELS = ["counties", "districts", "earnings", "schools"]
# Each one's outcome, and the lags of its other columns. The outcome's own would whiten the noise.
SERIES = {
    "stations": ("Clark_Lake", range(0, 42, 7)),
    "market": ("volume", range(60)),
    "electricity": ("demand", range(0, 720, 12)),
}


@dataclass(frozen=True)
class Treatment:
    column: int
    effect: float  # by least squares on the whole table
    unit: float  # the standard error from one row, if the controls' effects on y and t were known


def treatments_in(y, x, least=0.1, most=0.9):
    """The two columns whose coefficient the others change most.

    They are chosen among those that the others leave 10% to 90% of, with a kurtosis under 8.
    The lags of a series are seldom in that range, so any of those may be chosen.
    """
    spread = x.std(axis=0)
    z, y = (x - x.mean(axis=0)) / spread, y - y.mean()
    gram = z.T @ z / len(z)
    inverse = np.linalg.pinv(gram, 1e-11, hermitian=True)
    marginal = z.T @ y / len(z)
    effects, left = inverse @ marginal, 1 / np.diag(inverse)
    is_usable = np.abs(np.diag(inverse @ gram) - 1) < 1e-4
    is_usable &= (left > least) & (left < most) & (stats.kurtosis(z) < 8)
    noise = np.std(y - z @ effects)
    chosen = [j for j in np.argsort(-np.abs(effects - marginal)) if is_usable[j]][:2]
    return [
        Treatment(j, effects[j] / spread[j], noise / left[j] ** 0.5 / spread[j]) for j in chosen
    ]


@cache
def table(name):
    """y, X, each row's group if it is a panel, and the treatments."""
    if name in PANELS:
        data = real_data.read(f"panels/{name}")
        y, x = data["y"].to_numpy(), data.drop(columns=["y", "group"]).to_numpy(float)
        x, groups = x[:, x.std(axis=0) > 0], data["group"].to_numpy()
    elif name in SERIES:
        data, (outcome, lags) = real_data.read(f"series/{name}"), SERIES[name]
        y = data.pop(outcome).to_numpy()[lags[-1] :]
        x, groups = np.hstack([data.shift(lag)[lags[-1] :] for lag in lags]), None
    else:
        (y, x, _, _), groups = population(name), None
    return y, x, groups, treatments_in(y, x, *((0, 1) if name in SERIES else ()))


def generator(*key):
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def table_designs(names):
    for name in names:
        y, x, _, treatments = table(name)
        sizes = int(0.7 * x.shape[1]), min(int(1.5 * x.shape[1]), len(y) // 4)
        for which in range(len(treatments)):
            for n in (10, 30) if name in PANELS else sizes:
                yield name, which, n


def table_samples(name, which, n, runs):
    """n rows, n whole groups of a panel, or a window of a series, with the truth and its unit.

    A window's own coefficient is not the series'. So its outcome is the fit to the whole series,
    plus that fit's residuals from another window.
    """
    y, x, groups, treatments = table(name)
    treatment, rng = treatments[which], generator(name, which, n)
    if name in SERIES:
        fitted = sm.OLS(y, sm.add_constant(x)).fit().fittedvalues
    while runs:
        if name in SERIES:
            rows, others = rng.integers(len(y) - n, size=(2, 1)) + np.arange(n)
            outcome, declared = fitted[rows] + (y - fitted)[others], {"time": rows}
        elif name in PANELS:
            rows = np.flatnonzero(np.isin(groups, rng.choice(np.unique(groups), n, replace=False)))
            outcome, declared = y[rows], {"groups": groups[rows]}
        else:
            rows = rng.choice(len(y), n, replace=False)
            outcome, declared = y[rows], {}
        t = x[rows, treatment.column]
        if np.ptp(outcome) and np.ptp(t):
            runs -= 1
            controls = np.delete(x[rows], treatment.column, axis=1)
            yield outcome, t, controls, declared, treatment.effect, treatment.unit / len(t) ** 0.5


CONFOUNDING = ["dense", "sparse", "aligned", "weak directions", "none"]
VARIANTS = ["Gaussian", "binary", "heavy tails", "little of its own"]


def simulated_samples(confounding, variant, n, runs):
    """300 controls. Unless there is none, one index of them has variance 1 in both t and y.

    The controls are independent where that index is dense or sparse. Otherwise they follow an
    autoregression, and the index lies along its strongest directions, or its weaker half.
    """
    d, rng = 300, generator(confounding, variant, n)
    rho = 0.0 if confounding in ("dense", "sparse", "none") else 0.7
    values, vectors = np.linalg.eigh(rho ** np.abs(np.subtract.outer(np.arange(d), np.arange(d))))
    along = {"sparse": slice(3), "aligned": slice(-10, None), "weak directions": slice(d // 2)}
    for _ in range(runs):
        factors = rng.normal(size=(n, d))
        x, chosen = factors * values**0.5 @ vectors.T, factors[:, along.get(confounding, slice(d))]
        index = chosen @ rng.choice([-1.0, 1.0], chosen.shape[1]) / chosen.shape[1] ** 0.5
        own, noise = rng.normal(size=(2, n))
        if variant == "heavy tails":
            own, noise = rng.standard_t(3, (2, n)) / 3**0.5
            noise *= np.sqrt(0.5 + 0.5 * np.minimum(own**2, 9))
        t = index * (confounding != "none") + own * (0.4 if variant == "little of its own" else 1)
        t = (t > 0) * 2.0 if variant == "binary" else t
        yield 0.5 * t + index + noise, t, x, {}, 0.5, n**-0.5


def marker_samples(name, share, runs):
    """Real markers, of which this share have effects. Together those explain half of y."""
    x, rng = real_data.predictors(name), generator(name, share)
    z = stats.zscore(x.to_numpy(float))
    for _ in range(runs):
        has_effect = rng.permutation(z.shape[1]) < share * z.shape[1]
        signal = np.nan_to_num(z) @ (rng.normal(size=z.shape[1]) * has_effect)
        yield signal / signal.std() + rng.normal(size=len(z)), x, x.columns[~has_effect]
