"""How often sound outcomes fail the checks: python -m tests.benchmarks.false_alarms [--write]

Effects are independent Gaussian draws, and so is the noise. Each design keeps one X.
"""

import warnings
import zlib

import numpy as np
import pandas as pd

from hdvar import HighDimMultiOLS
from tests.benchmarks import coverage_designs as designs
from tests.benchmarks import harness, real_tables
from tests.benchmarks.summaries import markdown

METHODS = [
    "moments",
    "reml",
    "eigenprism",
    "ridge",
    "ridgepath",
    "ols",
    "projection",
    "scaled_lasso",
]


def gaussian(covariance, n, d):
    return lambda rng: [rng.normal(size=(n, d)) @ np.linalg.cholesky(covariance(d)).T]


def markers(rng):
    (latent,) = gaussian(designs.blocks(20, 0.7), 300, 600)(rng)
    return [np.digitize(latent, [0.3, 1.3]).astype(float)]


def real(name):
    return lambda rng: [designs.standardized(name)[0]]


def few_rows(name, n):
    def blocks(rng):
        x = rng.permutation(real_tables.population(name)[1])[:n]
        return [x[:, np.ptp(x, axis=0) > 1e-9]]

    return blocks


def groups(*codes):
    return [np.eye(each.max() + 1)[each] for each in codes]


def with_groups(rng):
    return [rng.normal(size=(400, 3)), *groups(np.arange(400) // 4, np.arange(400) % 40)]


# Each component's columns, its variance where the noise has 1, and the methods whose model it is.
EVEN = ["reml", "eigenprism", "ridge", "ridgepath"]
DESIGNS = {
    "independent": (gaussian(np.eye, 400, 500), [1], ["moments", *EVEN, "projection"]),
    "independent, tall": (gaussian(np.eye, 400, 100), [1], ["moments", *EVEN, "ols", "projection"]),
    "independent, five effects": (gaussian(np.eye, 200, 300), None, ["scaled_lasso"]),
    "AR": (gaussian(designs.ar(0.5), 400, 500), [1], ["moments", *EVEN]),
    "AR, no signal": (gaussian(designs.ar(0.5), 400, 500), [0], ["moments", *EVEN]),
    "wheat": (real("wheat"), [1], EVEN),
    "wheat, r2 0.2": (real("wheat"), [0.25], EVEN),
    "tecator": (real("tecator"), [1], [*EVEN, "ols"]),
    "rice, 50 rows": (few_rows("rice", 50), [10], EVEN),
    "markers in blocks": (markers, [1], ["moments", *EVEN]),
    "mice": (real("mice"), [1], EVEN),
    "gasoline": (real("gasoline"), [1], EVEN),
    "markers and cages": (
        lambda rng: markers(rng) + groups(np.arange(300) // 5),
        [1, 0.5],
        ["moments", "reml", "ridgepath"],
    ),
    "an empty random intercept": (with_groups, [27, 0, 25], ["reml", "ridgepath"]),
}
HELD_OUT = list(DESIGNS)[9:]


def draw(name, runs, rng):
    """The outcomes, and X. With components, their labels follow."""
    blocks, variances, _ = DESIGNS[name]
    blocks = [(x - x.mean(axis=0)) / x.std(axis=0) for x in blocks(rng)]
    x, sizes = np.hstack(blocks), [block.shape[1] for block in blocks]
    if variances is None:
        effects = np.array([designs.sparse(rng, sizes[0]) for _ in range(runs)]).T / 5**0.5
    else:
        deviations = np.repeat(np.divide(variances, sizes), sizes) ** 0.5
        effects = deviations[:, None] * rng.normal(size=(sum(sizes), runs))
    y = x @ effects + rng.normal(size=(len(x), runs))
    return (y, x, np.repeat(range(len(sizes)), sizes)) if sizes[1:] else (y, x)


def measure(job):
    name, runs, methods = job
    y, x, *labels = draw(name, runs, np.random.default_rng(zlib.crc32(name.encode())))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = HighDimMultiOLS(y, x, components=labels[0] if labels else None)
        fits = {k: model.fit(k).values() for k in methods}
    verdicts = {k: pd.Series([each.diagnostics.verdict for each in fits[k]]) for k in methods}
    return {
        k: {v: (each == v).mean() for v in ("failed", "borderline")} for k, each in verdicts.items()
    }


def main():
    arguments = harness.study_arguments(__doc__, runs=500)

    def cell(found):
        if found is None:
            return ""
        failed, borderline = (f"{100 * share:.0f}" for share in found.values())
        return failed if borderline == "0" else f"{failed} ({borderline})"

    jobs = [(name, arguments.runs, design[2]) for name, design in DESIGNS.items()]
    rows = [
        [name + "\\*" * (name in HELD_OUT), *(cell(found.get(method)) for method in METHODS)]
        for name, found in zip(DESIGNS, harness.in_parallel(measure, jobs, "Designs"), strict=True)
    ]
    table = markdown(["Design", *METHODS], rows)
    harness.publish("validation.md", {"false alarms": table}, arguments.write)


if __name__ == "__main__":
    main()
