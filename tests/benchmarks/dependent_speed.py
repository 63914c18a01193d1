"""The price of groups and time: python -m tests.benchmarks.dependent_speed [--peers] [--write]

Each job is a checked and summarized fit by the ridge path. The peers need R, with lme4 and nlme.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm

from hdvar import HighDimMultiOLS, HighDimOLS
from tests.benchmarks import harness
from tests.benchmarks.dependent_designs import ar
from tests.benchmarks.speed import timed, traced
from tests.benchmarks.summaries import markdown

PATIENCE = 240  # seconds, after which R is stopped


def sample(n, d, groups=0, has_time=False, outcomes=1, period=0):
    """y, X and what to declare. X's rows are alike in the same ways as the noise, and r2 is 0.5."""
    rng = np.random.default_rng(0)
    labels = np.arange(n) * groups // n

    def draw(columns, shared):
        values = ar(0.6 * has_time, (n, columns), rng)
        if groups:
            by_group = rng.normal(size=(groups, columns))
            values = values * (1 - shared) ** 0.5 + by_group[labels] * shared**0.5
        return values

    x = draw(d, 0.5)
    noise = draw(outcomes, 0.3)
    if period:
        noise = (noise + ar(0.8, noise.shape, rng, period)) / 2**0.5
    y = x @ rng.normal(scale=d**-0.5, size=(d, outcomes)) + noise
    declared = {"groups": labels} if groups else {}
    if has_time:
        declared["time"] = np.arange(n)
    return y.squeeze(), x, declared


def fit(y, x, declared):
    model = HighDimOLS if y.ndim == 1 else HighDimMultiOLS
    return str(model(y, x, **declared).fit("ridgepath").summary())


WIDE = partial(sample, 2000, 10_000)
TALL = partial(sample, 100_000, 200)
MANY = partial(sample, 600, 300, outcomes=100)
SERIES = partial(sample, 20_000, 50, has_time=True)
# Each job's data are drawn with these options, and those that it is compared to with none.
JOBS = {
    "2,000 × 10,000, in 200 groups": (WIDE, {"groups": 200}),
    "2,000 × 10,000, one series": (WIDE, {"has_time": True}),
    "2,000 × 10,000, groups and time": (WIDE, {"groups": 200, "has_time": True}),
    "100,000 × 200, in 10,000 groups": (TALL, {"groups": 10_000}),
    "100,000 × 200, one series": (TALL, {"has_time": True}),
    "600 × 300, 100 outcomes, in 60 groups": (MANY, {"groups": 60}),
    "20,000 × 50 with a cycle of 24, beside a series with none": (SERIES, {"period": 24}),
}


def prices():
    rows = []
    for name, (draw, options) in JOBS.items():
        jobs = {"plain": partial(fit, *draw()), "declared": partial(fit, *draw(**options))}
        plain, declared = timed(jobs, repeats=3).values()
        peaks = " / ".join(f"{traced(job)[1]:.0f}" for job in jobs.values())
        rows.append([name, f"{plain:.2f}", f"{declared:.2f}", f"{declared / plain:.1f}", peaks])
    return markdown(["Job", "Plain", "Declared", "Ratio", "Peak MB"], rows)


def seconds_in_r(call, y, x, declared):
    """Reading the data is not timed."""
    script = (
        "library(lme4); library(nlme); "
        f"a <- matrix(readBin('data', 'double', {y.size + x.size + len(y)}), {len(y)}); "
        "y <- a[, 1]; g <- factor(a[, 2]); x <- a[, -(1:2)]; "
        f"cat(system.time({call})[3])"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([y, declared.get("groups", y * 0), x]).T.tofile(Path(folder, "data"))
        command = ["Rscript", "-e", script]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            return f"over {PATIENCE}"
    if done.returncode:
        print(done.stderr.decode())
        return "fails"
    return f"{float(done.stdout):.1f}"


def seconds_by_gee(structure, y, x, groups):
    start = time.perf_counter()
    sm.GEE(y, sm.add_constant(x), groups, cov_struct=structure).fit()
    return f"{time.perf_counter() - start:.1f}"


def peers():
    panel = TALL(groups=10_000)
    series = TALL(has_time=True)
    ours = timed({"panel": partial(fit, *panel), "series": partial(fit, *series)}, repeats=3)
    one_group = np.zeros(len(series[0]))
    rows = [
        ["hdvar", *(f"{seconds:.1f}" for seconds in ours.values())],
        ["lme4", seconds_in_r("lmer(y ~ x + (1 | g))", *panel), "no such model"],
        [
            "nlme",
            seconds_in_r("lme(y ~ x, random = ~ 1 | g)", *panel),
            seconds_in_r("gls(y ~ x, correlation = corAR1())", *series),
        ],
        [
            "statsmodels' GEE",
            seconds_by_gee(sm.cov_struct.Exchangeable(), *panel[:2], panel[2]["groups"]),
            seconds_by_gee(sm.cov_struct.Autoregressive(grid=True), *series[:2], one_group),
        ],
    ]
    return markdown(["Seconds at 100,000 × 200", "In 10,000 groups", "One series"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true", help="time other software instead")
    parser.add_argument("--write", action="store_true", help="update docs/speed.md")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = {"dependent peers": peers()} if arguments.peers else {"dependent": prices()}
    harness.publish("speed.md", tables, arguments.write)


if __name__ == "__main__":
    main()
