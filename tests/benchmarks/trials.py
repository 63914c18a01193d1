"""Errors and tests in trials, clusters and series: python -m tests.benchmarks.trials [--write]"""

import argparse
import warnings

import numpy as np
import pandas as pd

import hdvar
from hdvar import HighDimOLS
from hdvar.report.coefficients import frame
from tests import real_data
from tests.benchmarks.coefficient_designs import generator
from tests.benchmarks.harness import in_parallel, publish
from tests.benchmarks.real_tables import HELD_OUT, population
from tests.benchmarks.summaries import markdown


def row(results, method=None, name="covariate"):
    return results.coefficients(name, method=method).summary_frame().iloc[0]


def covers(found, truth=0.0):
    return found["lower"] <= truth <= found["upper"]


def signal(rng, x):
    index = x @ rng.normal(size=x.shape[1])
    return index / index.std()


def sample_of(rng, name, n):
    """Up to n rows of a real table, with up to 40 of its columns."""
    y, x, _, _ = population(name)
    while True:
        rows = rng.permutation(len(y))[:n]
        part = x[np.ix_(rows, rng.permutation(x.shape[1])[:40])]
        part = part[:, np.ptp(part, axis=0) > 0]
        if np.ptp(y[rows]):
            return y[rows], (part - part.mean(axis=0)) / part.std(axis=0)


def interactions(rng, name, n, strength):
    """Whether anova finds that the effect of a treatment, given at random, varies."""
    y, x = sample_of(rng, name, n)
    t = rng.permutation(len(y)) % 2 * 1.0
    y = y + strength * (t - 0.5) * signal(rng, x) * y.std()
    both = np.hstack([x, x * t[:, None]])
    fits = (HighDimOLS(y, k, covariates=t).fit("reml", check=False) for k in (x, both))
    return {"rejects": hdvar.anova(*fits)["pvalue"].iloc[0] < 0.05}


def clusters(rng, count, treated, kind):
    """A treatment of whole groups, or in "later" of the second half of their rows."""
    sizes = rng.integers(3, 30, count) if kind == "uneven" else np.full(count, 10)
    groups = np.repeat(np.arange(count), sizes)
    x = rng.normal(size=(len(groups), 4))
    y = signal(rng, x) + rng.normal(size=len(x)) + rng.normal(size=count)[groups]
    covariates = pd.DataFrame({"covariate": (groups < treated) * 1.0})
    if kind == "later":
        is_later = np.arange(len(y)) % 10 >= 5
        dummies = pd.get_dummies(groups, drop_first=True, dtype=float)
        covariates = covariates.mul(is_later, axis=0).assign(later=is_later).join(dummies)
    results = HighDimOLS(y, x, covariates=covariates, groups=groups).fit("reml", check=False)
    return {method: covers(row(results, method)) for method in ("debiased", "ols", "gls")}


def cages(rng, level, variance):
    """A confounded treatment of rows or of whole cages, beside the cages' random intercept."""
    cage = np.arange(150) // 5
    x = rng.normal(size=(150, 200)) + (level == "cages") * rng.normal(size=(30, 200))[cage]
    index = signal(rng, x)
    t = index + rng.normal(size=150)
    t = np.bincount(cage, t)[cage] / 5 if level == "cages" else t
    y = index + rng.normal(size=150) + variance**0.5 * rng.normal(size=30)[cage]
    data = pd.DataFrame({"y": y, "covariate": t, "cage": cage})
    model = HighDimOLS.from_formula("y ~ (1 | cage)", data, predictors=x, covariates="covariate")
    return {"covers": covers(row(model.fit("reml", check=False)))}


def series(rng, n, decay, kind):
    """The treatment and the noise are autoregressions, or the treatment is a step."""
    draws = rng.normal(size=(n + 200, 6))
    for i in range(1, len(draws)):
        draws[i] += decay * draws[i - 1]
    noise, t, x = draws[200:, 0], draws[200:, 1], draws[200:, 2:]
    t = (np.arange(n) >= n // 2) * 1.0 if kind == "step" else t
    model = HighDimOLS(x.sum(axis=1) + noise, x, covariates=t, time=np.arange(n))
    results = model.fit(check=False)
    return {"default": covers(row(results)), "gls": covers(row(results, "gls"))}


def arms(rng, name, n, ratio, noisier):
    """GLS in a trial with 1:`ratio` allocation, whose small arm has that much more noise."""
    if name in ("30", "300"):
        x = rng.normal(size=(n, int(name)))
        y = signal(rng, x) + rng.normal(size=n)
    else:
        y, x = sample_of(rng, name, n)
    t = (rng.permutation(n) < n / (1 + ratio)) * 1.0
    y = y + t * noisier * y.std() * rng.normal(size=n)
    results = HighDimOLS(y, x, covariates=t).fit(check=False)
    found, plain = row(results, "gls"), frame(results._fit.fixed_effects(), 0.05).loc["covariate"]
    widths = [each["upper"] - each["lower"] for each in (found, plain)]
    return {"covers": covers(found), "width": widths[0] / widths[1]}


def weak(rng, n, ratio, own, effect):
    """An index of all the predictors drives y, and t, which has this much noise of its own."""
    x = rng.normal(size=(n, ratio * n))
    index = signal(rng, x)
    t = index + own * rng.normal(size=n)
    y = effect * t + index + rng.normal(size=n)
    found = row(HighDimOLS(y, x, covariates=t).fit("reml", check=False))
    is_opposite = found["lower"] > 0 if effect < 0 else found["upper"] < 0
    return {"covers": covers(found, effect), "opposite": is_opposite}


TABLES = {"tuning": list(real_data.TALL), "held out": list(HELD_OUT)}
GROUPS = [(4, 1), (4, 2), (10, 1), (10, 2), (10, 5), (24, 3), (50, 1), (50, 10), (50, 25)]
# Each line has a sampler, its designs, and their runs.
LINES = {
    **{
        f"`anova`, {n} rows of {which} tables, {effect}": (
            interactions,
            [(name, n, strength) for name in names],
            runs,
        )
        for n, size in ((60, 1.0), (250, 0.6))
        for effect, strength, runs in (("no effect", 0.0, 120), ("an effect", size, 20))
        for which, names in TABLES.items()
    },
    **{
        f"Groups, {kind}": (clusters, [(*each, kind) for each in GROUPS], 200)
        for kind in ("even", "uneven", "later")
    },
    "Cages": (cages, [(level, v) for level in ("rows", "cages") for v in (0.5, 2)], 200),
    "Series": (series, [(n, 0.9, kind) for n in (100, 400) for kind in ("drift", "step")], 200),
    **{
        f"Trials, {noise}": (
            arms,
            [
                (name, n, ratio, noisier)
                for name, n in (("30", 120), ("300", 120), ("card", 60), ("income", 250))
                for ratio in (1, 3, 5)
            ],
            400,
        )
        for noise, noisier in (("equal noise", 0.0), ("the small arm noisier", 1.8))
    },
    **{
        f"Weak, d = {ratio}n": (
            weak,
            [(80, ratio, own, effect) for own in (1.0, 0.4) for effect in (-0.2, 0.5)],
            200,
        )
        for ratio in (7, 20, 100)
    },
}


def measure(job):
    sampler, design, runs = job
    warnings.simplefilter("ignore")
    rng = generator(sampler.__name__, *design)
    return pd.DataFrame([sampler(rng, *design) for _ in range(runs)]).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the lines that have this text")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    lines = {name: line for name, line in LINES.items() if arguments.only in name}
    jobs = {(name, k): (f, k, runs) for name, (f, designs, runs) in lines.items() for k in designs}
    found = dict(zip(jobs, in_parallel(measure, list(jobs.values()), "Designs"), strict=True))
    rows = []
    for name, (_, designs, _) in lines.items():
        table = pd.DataFrame([found[name, k] for k in designs], list(map(str, designs)))
        print(f"\n{name}\n{table.round(3).to_string()}")
        for what, values in table.items():
            figures = values.mean(), values.min(), values.max()
            cells = (f"{k:.2f}" if what == "width" else f"{100 * k:.1f}" for k in figures)
            rows.append([name, what, *cells])
            name = ""
    table = markdown(["Designs", "Figure", "Mean", "Least", "Most"], rows)
    publish("validation.md", {"trials": table}, arguments.write and not arguments.only)


if __name__ == "__main__":
    main()
