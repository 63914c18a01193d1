"""Intervals for new rows: python -m tests.benchmarks.predictions [--write]

It needs HDVAR_DATA. Each fit is to some rows of a real table, and predicts others.
"""

import argparse
import warnings
import zlib

import numpy as np

from hdvar import HighDimOLS
from tests import real_data
from tests.benchmarks import real_tables
from tests.benchmarks.harness import in_parallel, publish
from tests.benchmarks.summaries import markdown

NEW_ROWS = 300
PANELS = ["counties", "districts", "earnings", "schools"]
HEADINGS = ["New rows (%)", "Most unusual tenth (%)", "Width", "Means (%)"]


def generator(*names):
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def readings(found, y, truth):
    """Coverage of new rows and of their most unusual tenth, the width, and coverage of means."""
    (low, high), (least, most) = found.conf_int(obs=True).T, found.conf_int().T
    covered, unusual = (low <= y) & (y <= high), np.argsort(-found.se_mean)[: len(y) // 10]
    means = np.mean((least <= truth) & (truth <= most))
    return covered.mean(), covered[unusual].mean(), np.mean(high - low), means


def least_squares(y, x):
    scaled = np.column_stack([np.ones(len(y)), (x - x.mean(axis=0)) / x.std(axis=0)])
    return scaled @ np.linalg.lstsq(scaled, y, rcond=None)[0]


def independent(job):
    name, n, runs, options = job
    warnings.simplefilter("ignore")
    y, x, _, _ = real_tables.population(name)
    rng, truth, found = generator(name, n), least_squares(y, x), []
    while len(found) < runs:
        old, new = np.split(rng.permutation(len(y))[: n + NEW_ROWS], [n])
        if np.ptp(y[old]):
            results = HighDimOLS(y[old], x[old]).fit("reml", check=False, **options)
            found.append(readings(results.get_prediction(x[new]), y[new], truth[new]))
    return np.mean(found, axis=0)


def grouped(job):
    """Whole groups up to about 150 rows, and at least 12. The new rows are of other groups."""
    name, runs, is_declared = job
    warnings.simplefilter("ignore")
    data = real_data.read(f"panels/{name}")
    y, groups = data.pop("y").to_numpy(), data.pop("group").to_numpy()
    x, rng, found = data.to_numpy(float), generator(name), []
    labels, sizes = np.unique(groups, return_counts=True)
    truth = least_squares(y, x)
    for _ in range(runs):
        order = rng.permutation(len(labels))
        count = max(12, np.searchsorted(np.cumsum(sizes[order]), 150))
        old = np.isin(groups, labels[order[:count]])
        new = rng.choice(np.flatnonzero(~old), NEW_ROWS, replace=False)
        model = HighDimOLS(y[old], x[old], groups=groups[old] if is_declared else None)
        predicted = model.fit("reml", check=False).get_prediction(x[new])
        found.append(readings(predicted, y[new], truth[new]))
    return np.mean(found, axis=0)


def percent(value):
    return f"{100 * value:.1f}"


def line(label, found):
    means, worst = np.mean(found, axis=0), np.min(found, axis=0)
    pairs = [f"{percent(means[k])} / {percent(worst[k])}" for k in (0, 1, 3)]
    return [label, *pairs[:2], f"{means[2]:.2f}", pairs[2]]


def new_rows(runs):
    tall, lines = list(real_tables.designs(real_data.TALL)), []
    for label, designs, fitting in (
        ("10 tables", tall, {}),
        ("17 held-out tables", list(real_tables.designs(real_tables.HELD_OUT)), {}),
        ("10 tables, randomized", tall, {"traces": "randomized"}),
    ):
        jobs = [(*each, runs // 5 if fitting else runs, fitting) for each in designs]
        lines.append(line(label, in_parallel(independent, jobs, label)))
    return markdown(["Tables", *HEADINGS], lines)


def new_groups(runs):
    jobs = [(name, runs, declared) for name in PANELS for declared in (True, False)]
    found = np.reshape(in_parallel(grouped, jobs, "Panels"), (len(PANELS), 2, -1))
    lines = [
        [name, *map(percent, own[:2]), f"{own[2]:.2f}", percent(own[3]), percent(plain[0])]
        for name, (own, plain) in zip(PANELS, found, strict=True)
    ]
    return markdown(["Panel", *HEADINGS, "Without `groups` (%)"], lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    options = parser.parse_args()
    for study in (new_rows, new_groups):
        table = {study.__name__.replace("_", " "): study(options.runs)}
        publish("validation.md", table, options.write)


if __name__ == "__main__":
    main()
