"""The difference of two fits: python -m tests.benchmarks.differences [--write]"""

import warnings
import zlib

import numpy as np
import pandas as pd

from hdvar import HighDimOLS
from hdvar.fitting.comparing.difference import of_different_rows, of_same_rows
from tests import textbook
from tests.benchmarks import coverage_designs as designs
from tests.benchmarks import harness, real_tables
from tests.benchmarks.summaries import markdown

METHODS = ["ridgepath", "reml", "moments"]
TABLES = [*real_tables.TUNING, *real_tables.HELD_OUT]


def two_groups(n, d, signals, heavy=False):
    """Each run is two models, and the true differences of σ², τ² and r2."""

    def runs(rng, count):
        for _ in range(count):
            models = []
            for rows, tau2 in zip(n, signals, strict=True):
                x, beta = rng.normal(size=(rows, d)), rng.normal(size=d)
                noise = designs.t3(rng, x) if heavy else rng.normal(size=rows)
                models.append(HighDimOLS(x @ beta * np.sqrt(tau2 / (beta @ beta)) + noise, x))
            first, second = signals
            yield models, [0, first - second, first / (1 + first) - second / (1 + second)]

    return runs


def two_sets(sizes, signals, n=250, rho=0.0, heavy=False, grouped=False):
    """The predictors are the first model's alone, those that both have, and the second's alone."""
    d = sum(sizes)
    sigma = designs.ar(rho)(d) if rho else np.eye(d)
    # So that each set is correlated with the others, and not only within itself.
    order = np.random.default_rng(0).permutation(d)
    sigma = sigma[np.ix_(order, order)]
    sets = np.arange(sizes[0] + sizes[1]), np.arange(sizes[0], d)

    def runs(rng, count):
        root, groups = np.linalg.cholesky(sigma).T, np.arange(n) // 5 if grouped else None
        for _ in range(count):
            parts = [rng.normal(size=size) for size in sizes]
            beta = np.concatenate(
                [b * np.sqrt(t / max(b @ b, 1e-300)) for b, t in zip(parts, signals, strict=True)]
            )
            x = rng.normal(size=(n, d)) @ root if rho else rng.normal(size=(n, d))
            noise = designs.t3(rng, x) if heavy else rng.normal(size=n)
            if grouped:
                noise = np.linalg.cholesky(textbook.noise_corr(groups, None, group=0.5)) @ noise
            cross = sigma @ beta
            first, second = (
                cross[k] @ np.linalg.solve(sigma[np.ix_(k, k)], cross[k]) for k in sets
            )
            models = [HighDimOLS(x @ beta + noise, x[:, k], groups=groups) for k in sets]
            yield models, np.array([-1, 1, 1 / (1 + beta @ cross)]) * (first - second)

    return runs


def _sample_size(name):
    return list(real_tables.designs([name]))[1][1]


def halves_of_rows(name):
    def runs(rng, count):
        for y, x in real_tables.samples(name, 2 * _sample_size(name), count):
            if np.ptp(y[::2]) and np.ptp(y[1::2]):
                yield [HighDimOLS(y[k::2], x[k::2]) for k in (0, 1)], np.zeros(3)

    return runs


def halves_of_columns(name):
    """The columns are divided afresh for every ten runs."""

    def runs(rng, count):
        whole_y, whole_x, _, _ = real_tables.population(name)
        for run, (y, x) in enumerate(real_tables.samples(name, _sample_size(name), count)):
            if run % 10 == 0:
                sets = np.array_split(rng.permutation(x.shape[1]), 2)
                a, b = (real_tables.residual_variance(whole_y, whole_x[:, k]) for k in sets)
            yield [HighDimOLS(y, x[:, k]) for k in sets], [a - b, b - a, b - a]

    return runs


STUDIES = {
    "Two groups, simulated": {
        "equal": two_groups((250, 250), 300, (1, 1)),
        "strong and weak": two_groups((250, 250), 300, (4, 0.25)),
        "no signal in one": two_groups((100, 400), 200, (0, 1)),
        "few predictors": two_groups((60, 200), 10, (1, 2)),
        "heavy tails": two_groups((250, 250), 150, (1, 0.5), heavy=True),
    },
    "Two sets, simulated": {
        "equal": two_sets((150, 0, 150), (0.5, 0, 0.5)),
        "strong and weak": two_sets((150, 0, 150), (4, 0, 0.5)),
        "wide": two_sets((500, 0, 500), (1, 0, 0.3)),
        "5 and 500": two_sets((5, 0, 500), (1, 0, 1)),
        "5 and 5": two_sets((5, 0, 5), (1, 0, 0.2)),
        "mostly shared": two_sets((10, 200, 10), (0.1, 1, 0.02)),
        "nested, nothing added": two_sets((0, 150, 150), (0, 1, 0)),
        "nested, 5 added": two_sets((0, 300, 5), (0, 1, 0.3)),
        "correlated": two_sets((150, 0, 150), (1, 0, 0.3), rho=0.9),
        "heavy tails": two_sets((100, 50, 100), (1, 0.5, 0.3), heavy=True),
        "groups": two_sets((100, 50, 100), (1, 0.5, 0.3), grouped=True),
    },
    "Halves of a table's rows": {name: halves_of_rows(name) for name in TABLES},
    "Halves of its columns": {name: halves_of_columns(name) for name in TABLES},
}
SAME_ROWS = ["Two sets, simulated", "Halves of its columns"]


def measure(job):
    """By method: the coverage of each parameter, the width for r2, and how often nothing warns."""
    study, name, count = job
    rng, rows = np.random.default_rng(zlib.crc32(f"{study} {name}".encode())), []
    subtract = of_same_rows if study in SAME_ROWS else of_different_rows
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for models, truth in STUDIES[study][name](rng, count):
            for method in METHODS:
                fits = [model.fit(method) for model in models]
                # hdvar.difference would also search for p-values, which is most of its time.
                change = subtract(*(each._fit for each in fits))
                lower, upper = change.intervals(0.05).T
                covers = (lower <= truth) & (upper >= truth)
                silent = all(each.diagnostics.passed for each in fits) and not covers[2]
                error = change.estimates[2] - truth[2]
                rows.append([method, *covers, silent, upper[2] - lower[2], error**2])
    columns = ["method", "sigma2", "tau2", "r2", "silent", "width", "error"]
    means = pd.DataFrame(rows, columns=columns).groupby("method").mean()
    return means.assign(width=means["width"] / (3.92 * means.pop("error") ** 0.5))


def main():
    arguments = harness.study_arguments(__doc__, runs=200)
    keys = [(study, name) for study, names in STUDIES.items() for name in names]
    measured = harness.in_parallel(measure, [(*key, arguments.runs) for key in keys], "Designs")
    results = pd.concat(measured, keys=keys)
    print(results.round(2).to_string())

    def cell(shares, worst):
        return f"{100 * shares.mean():.0f} / {100 * worst(shares):.0f}"

    rows = []
    for study in STUDIES:
        path, *others = (results.loc[study].xs(method, level="method") for method in METHODS)
        coverage = [cell(path[name], min) for name in ("sigma2", "tau2", "r2")]
        silent = [cell(each["silent"], max) for each in others]
        rows.append([study, len(path), *coverage, f"{path['width'].median():.2f}", *silent])
    headings = ["Fits", "Designs", "σ²", "τ²", "r2", "Width", "REML, silent", "Moments, silent"]
    harness.publish("validation.md", {"differences": markdown(headings, rows)}, arguments.write)


if __name__ == "__main__":
    main()
