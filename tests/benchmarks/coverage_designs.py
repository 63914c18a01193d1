"""The designs of the coverage study. The noise variance is 1 in all of them.

CORE and TUNING set the constants of the ridge path and of the checks. HELD_OUT and
UNTIDY had no part in that, and are only worth having while this stays true.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import norm

from tests import real_data


@dataclass(frozen=True)
class StudyDesign:
    name: str
    draw_signal: Callable  # rng -> (X, X @ beta), with a signal of variance 1
    tau2: float = 1.0
    heavy_tails: bool = False
    needs_data: bool = False
    noise: Callable | None = None  # (rng, X) -> noise of mean variance 1
    prevalence: float | None = None  # of a 0/1 outcome, whose liability is half signal

    def draw(self, rng):
        x, signal = self.draw_signal(rng)
        n = len(x)
        if self.prevalence:
            cases = signal + rng.normal(size=n) > 2**0.5 * norm.isf(self.prevalence)
            return x, cases * ((1 + self.tau2) / (self.prevalence * (1 - self.prevalence))) ** 0.5
        if self.noise:
            return x, self.tau2**0.5 * signal + self.noise(rng, x)
        noise = rng.standard_t(5, n) * 0.6**0.5 if self.heavy_tails else rng.normal(size=n)
        return x, self.tau2**0.5 * signal + noise


def dense(rng, d):
    return rng.normal(size=d)


def positive(rng, d):
    return np.abs(rng.normal(size=d))


def sparse(rng, d):
    beta = np.zeros(d)
    beta[rng.choice(d, 5, replace=False)] = rng.normal(size=5)
    return beta


def bumps(rng, d):
    beta = np.zeros(d)
    for centre in range(24, d - 24, 25):
        beta[centre - 3 : centre + 4] = [1, 2, 3, 4, 3, 2, 1]
    return beta


def alternating(rng, d):
    return bumps(rng, d) * (-1.0) ** np.arange(d)


def scales(rng, n, spread):
    """Lognormal, with mean square 1."""
    return np.exp(spread * rng.normal(size=n) - spread**2 / 2) ** 0.5


def t3(rng, x):
    return rng.standard_t(3, len(x)) / 3**0.5


def unequal(rng, x):
    return scales(rng, len(x), 1.0) * rng.normal(size=len(x))


def along_a_predictor(rng, x):
    return x[:, 0] * rng.normal(size=len(x))


def with_row_length(rng, x):
    return np.sqrt(np.mean(x**2, axis=1)) * rng.normal(size=len(x))


def two_valued(prevalence):
    """The linear signal in a thresholded Gaussian liability, by Stein's lemma."""
    r2 = 0.5 * norm.pdf(norm.isf(prevalence)) ** 2 / (prevalence * (1 - prevalence))
    return {"prevalence": prevalence, "tau2": r2 / (1 - r2)}


def loadings(d, count=5, variance=0.1):
    return np.random.default_rng(0).normal(scale=variance**0.5, size=(count, d))


def first_loading(rng, d):
    return loadings(d)[0]


def ar(rho):
    return lambda d: toeplitz(rho ** np.arange(d))


def blocks(size, rho):
    return lambda d: np.kron(np.eye(d // size), (1 - rho) * np.eye(size) + rho)


def factors(count=5, variance=0.1):
    def covariance(d):
        weights = loadings(d, count, variance)
        return weights.T @ weights + 0.5 * np.eye(d)

    return covariance


def fresh(name, covariance, effects, n=400, d=500, binary=False, uneven_rows=False, **options):
    """X is drawn afresh in each run."""
    root = cache(lambda: np.linalg.cholesky(covariance(d)).T)

    def draw(rng):
        white = rng.choice([-1.0, 1.0], (n, d)) if binary else rng.normal(size=(n, d))
        if uneven_rows:
            white *= scales(rng, n, 0.7)[:, None]
        beta = root() @ effects(rng, d)
        x = white if covariance is np.eye else white @ root()
        return x, white @ beta / np.linalg.norm(beta)

    return StudyDesign(name, draw, **options)


@cache
def standardized(data):
    frame = real_data.predictors(data).dropna()
    if data in ("tecator", "nirsoil"):
        frame = frame.drop_duplicates()
    if data == "mice":
        frame = frame.iloc[::4, ::5]
    if data == "nirsoil":
        frame = frame.iloc[::3]
    x = frame.to_numpy(float)
    x = x[:, np.ptp(x, axis=0) > 0]
    x = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    return x, np.linalg.svd(x, full_matrices=False)[2]


def real(data, effects, suffix="", **options):
    """A real X is kept. `effects` may name a range of its principal directions."""
    ranges = {"top": slice(0, 5), "middle": slice(10, 30)}

    def draw(rng):
        x, directions = standardized(data)
        if effects in ranges:
            chosen = directions[ranges[effects]]
            signal = x @ (rng.normal(size=len(chosen)) @ chosen)
        else:
            signal = x @ effects(rng, x.shape[1])
        return x, signal / signal.std(ddof=1)

    name = f"{data.split('_')[0]}, {getattr(effects, '__name__', effects)}{suffix}"
    return StudyDesign(name, draw, needs_data=True, **options)


CORE = [
    fresh("independent", np.eye, dense),
    fresh("independent, wide", np.eye, dense, n=200, d=1000),
    fresh("binary, t noise", np.eye, dense, binary=True, heavy_tails=True),
    fresh("AR, bumps", ar(0.5), bumps, tau2=3),
    fresh("AR, alternating", ar(0.5), alternating),
    fresh("factors, dense", factors(), dense),
    fresh("factors, top", factors(), first_loading),
    *(
        real(data, effects)
        for data in ("wheat", "riboflavin", "permeability_qsar", "tecator")
        for effects in (dense, sparse, "top")
    ),
]

TUNING = [
    fresh("independent, tall", np.eye, dense, d=200),
    fresh("independent, small", np.eye, dense, n=60, d=100),
    fresh("independent, r2 0.8", np.eye, dense, tau2=4),
    fresh("AR, dense", ar(0.5), dense),
    fresh("AR, no signal", ar(0.5), dense, tau2=0),
    fresh("AR, bumps, r2 0.2", ar(0.5), bumps, tau2=0.25),
    fresh("AR, bumps, r2 0.85", ar(0.5), bumps, tau2=17 / 3),
    fresh("AR, bumps, wide", ar(0.5), bumps, n=200, d=1000),
    fresh("AR, alternating, r2 0.25", ar(0.5), alternating, tau2=1 / 3),
    fresh("AR, alternating, tall", ar(0.5), alternating, d=200),
    fresh("AR 0.2, bumps", ar(0.2), bumps),
    fresh("AR 0.2, alternating", ar(0.2), alternating),
    fresh("AR 0.7, sparse", ar(0.7), sparse),
    fresh("one weak factor, top", factors(1, 0.005), first_loading),
    real("wheat", "middle"),
    real("wheat", dense, ", r2 0.8", tau2=4),
    real("riboflavin", "middle"),
    real("tecator", "middle"),
    real("permeability_qsar", dense, ", r2 0.2", tau2=0.25),
]

HELD_OUT = [
    fresh("blocks, dense", blocks(20, 0.6), dense),
    fresh("blocks, sparse", blocks(20, 0.6), sparse),
    fresh("blocks, positive", blocks(20, 0.6), positive),
    fresh("blocks, positive, r2 0.1", blocks(20, 0.6), positive, tau2=1 / 9),
    fresh("blocks, positive, r2 0.9", blocks(20, 0.6), positive, tau2=9),
    fresh("blocks, alternating", blocks(20, 0.6), alternating),
    fresh("small blocks, positive, wide", blocks(5, 0.3), positive, n=200, d=1000),
    fresh("equicorrelated, positive", blocks(500, 0.3), positive),
    fresh("AR 0.9, dense", ar(0.9), dense),
    fresh("AR 0.9, bumps", ar(0.9), bumps),
    fresh("AR 0.9, positive", ar(0.9), positive),
    fresh("AR 0.9, alternating", ar(0.9), alternating),
    fresh("independent, r2 0.1", np.eye, dense, tau2=1 / 9),
    fresh("independent, r2 0.9", np.eye, dense, tau2=9),
    fresh("factors, top, r2 0.1", factors(), first_loading, tau2=1 / 9),
    fresh("factors, dense, r2 0.9", factors(), dense, tau2=9),
    *(
        real(data, effects)
        for data in ("mice", "gasoline", "nirsoil", "chem_proc_yield")
        for effects in (dense, positive, "top")
    ),
    real("nirsoil", "middle"),
    real("mice", sparse, ", r2 0.1", tau2=1 / 9),
    real("mice", sparse, ", r2 0.9", tau2=9),
]


UNTIDY = [
    fresh("t3 noise", np.eye, dense, noise=t3),
    fresh("t3 noise, tall", np.eye, dense, d=100, noise=t3),
    fresh("t3 noise, AR, bumps", ar(0.5), bumps, tau2=3, noise=t3),
    real("wheat", dense, ", t3 noise", noise=t3),
    fresh("unequal noise", np.eye, dense, noise=unequal),
    fresh("noise along a predictor, tall", np.eye, dense, d=100, noise=along_a_predictor),
    real("permeability_qsar", dense, ", unequal noise", noise=unequal),
    fresh("uneven rows", np.eye, dense, uneven_rows=True),
    fresh("uneven rows, noisy long ones", np.eye, dense, uneven_rows=True, noise=with_row_length),
    fresh(
        "uneven rows, noisy long ones, tall",
        np.eye,
        dense,
        d=100,
        uneven_rows=True,
        noise=with_row_length,
    ),
    fresh("0/1, 30% ones", np.eye, dense, **two_valued(0.3)),
    fresh("0/1, 5% ones, tall", np.eye, dense, d=100, **two_valued(0.05)),
]
