"""Noise that is nearly all shared: python -m tests.benchmarks.shared_noise [--write]"""

import argparse
import itertools
import re
import warnings
import zlib

import numpy as np

from hdvar import HighDimOLS
from tests.benchmarks.dependent_designs import ar
from tests.benchmarks.harness import in_parallel, publish
from tests.benchmarks.summaries import markdown

METHODS = ["moments", "reml", "ridgepath", "ridge", "ols", "auto"]
SHARES = {f"Groups share {share:g}": share for share in (0.5, 0.9, 0.99, 0.9999, 1)}
SERIES = {
    "Autoregression of 0.9": lambda shape, rng: ar(0.9, shape, rng),
    "Autoregression of 0.99": lambda shape, rng: ar(0.99, shape, rng),
    "Random walk": lambda shape, rng: rng.normal(size=shape).cumsum(axis=0) * (6 / shape[0]) ** 0.5,
    "Trend": lambda shape, rng: (
        np.linspace(0, 12**0.5, shape[0])[:, None] * rng.choice([-1, 1], shape[1])
        + 0.05 * rng.normal(size=shape)
    ),
}
SHAPES = [(200, 40), (120, 160)]


def sample(noise, shape, are_alike, r2, rng):
    """Predictors that `are_alike` are shared by a group's rows in half, or follow a series."""
    n, d = shape
    x = rng.normal(size=shape)
    if noise in SHARES:
        groups, share = np.arange(n) // 4, SHARES[noise]
        y = share**0.5 * rng.normal(size=n)[groups] + (1 - share) ** 0.5 * rng.normal(size=n)
        x, declared = x + are_alike * rng.normal(size=shape)[groups], {"groups": groups}
    else:
        y, declared = SERIES[noise]((n, 1), rng)[:, 0], {"time": np.arange(n)}
        x = ar(0.9, shape, rng) if are_alike else x
    signal = x @ rng.normal(size=d)
    return HighDimOLS(y + signal / signal.std() * (r2 / (1 - r2)) ** 0.5, x, **declared)


def claimed_share(results):
    """What the opening says is explained, or the least that it says is."""
    opening = " ".join(str(results.summary(slim=True)).split("=" * 78)[1].split())
    claim = re.search(r"explain (?:between )?(?:under |over )?([\d.]+)%", opening)
    return float(claim[1]) / 100 if claim else 0.0


def run(job):
    """For each method: passes above 0, claims most, fails the check of support, and its r2."""
    *design, runs = job
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(zlib.crc32(repr(design).encode()))
    events = np.full((runs, len(METHODS), 4), np.nan)
    for k in range(runs):
        model = sample(*design, rng)
        for j, method in enumerate(METHODS):
            if method == "ols" and model.exog.shape[1] >= len(model.endog) - 1:
                continue
            results = model.fit(method)
            is_above = results.conf_int(method="bounded").loc["r2", 0] > 0
            is_unsupported = "r2 that the data support" in results.diagnostics.table.index
            passed = bool(results.diagnostics.passed)
            claims_most = claimed_share(results) > 0.5
            events[k, j] = passed and is_above, claims_most, is_unsupported, results.r2
    return events


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options, rows = parser.parse_args(), []
    for noise in [*SHARES, *SERIES]:
        designs = itertools.product([0, 0.5], SHAPES, [False, True])
        jobs = [(noise, shape, are_alike, r2, options.runs) for r2, shape, are_alike in designs]
        events = np.reshape(in_parallel(run, jobs, noise), (2, -1, len(METHODS), 4))
        unrelated, related = np.nanmean(events, axis=1)
        rates = *unrelated.max(axis=0)[:3], unrelated[-1, 3], *related[:3, 2]
        rows.append([noise, *(f"{rate:.1%}" for rate in rates)])
    headings = [
        "Noise",
        "Passes above 0",
        "Claims most",
        "Unsupported",
        "Default's r2",
    ]
    headings += [f"False alarms: {method}" for method in METHODS[:3]]
    publish("validation.md", {"shared noise": markdown(headings, rows)}, options.write)


if __name__ == "__main__":
    main()
