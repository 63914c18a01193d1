"""Coverage of the signals' correlation: python -m tests.benchmarks.correlations [--write]"""

import warnings
import zlib

import numpy as np

from hdvar import HighDimMultiOLS
from tests.benchmarks import coverage_designs as designs
from tests.benchmarks import harness
from tests.benchmarks.summaries import markdown

METHODS = ("moments", "reml", "ridgepath")
CORRELATIONS = [0, 0.5, 0.9]
NOISE_CORRELATION = 0.3


def simulated(rho, smooth):
    root = np.linalg.cholesky(designs.ar(rho)(500)).T

    def draw(rng):
        white, effects = rng.normal(size=(400, 500)), rng.normal(size=(500, 2))
        if smooth:  # neighbours share their effects, which puts the signal in strong directions
            effects = np.repeat(effects[::10], 10, axis=0)
        return white @ root, white @ np.linalg.qr(root @ effects)[0]

    return draw


def real(name, top):
    def draw(rng):
        x, directions = designs.standardized(name)
        effects = rng.normal(size=(5 if top else x.shape[1], 2))
        signals = x @ (directions[:5].T @ effects if top else effects)
        return x, np.linalg.qr(signals)[0] * (len(x) - 1) ** 0.5

    return draw


# Each gives X, and two uncorrelated signals of variance 1.
DESIGNS = {
    "independent": simulated(0, False),
    "AR, even": simulated(0.5, False),
    "AR, aligned": simulated(0.5, True),
    **{
        f"{name.split('_')[0]}, {'aligned' if top else 'even'}": real(name, top)
        for name in ("wheat", "mice", "permeability_qsar")
        for top in (False, True)
    },
}


def mixed(columns, correlation):
    return columns @ np.array([[1, correlation], [0, (1 - correlation**2) ** 0.5]])


def measure(job):
    """For each correlation and method: coverage, RMSE, and the noise correlation's coverage."""
    name, runs, methods = job
    rng, found = np.random.default_rng(zlib.crc32(name.encode())), []
    for _ in range(runs):
        x, signals = DESIGNS[name](rng)
        noises = (mixed(rng.normal(size=signals.shape), NOISE_CORRELATION) for _ in CORRELATIONS)
        y = np.hstack([mixed(signals, rho) + next(noises) for rho in CORRELATIONS])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            model, pairs = HighDimMultiOLS(y, x), [("y1", "y2"), ("y3", "y4"), ("y5", "y6")]
            tables = [model.fit(method, check=False).correlations(pairs) for method in methods]
        found.append(
            [
                [
                    (table["lower"] <= CORRELATIONS) & (table["upper"] >= CORRELATIONS),
                    (table["signal_corr"].clip(-1, 1) - CORRELATIONS) ** 2,
                    (table["noise_corr"] - NOISE_CORRELATION).abs()
                    <= 1.96 * table["noise_corr_se"],
                ]
                for table in tables
            ]
        )
    return np.nanmean(np.array(found, dtype=float), axis=0)


# Whether the markers are real, and the correlations of their effects and of the cages'.
BY_COMPONENT = {
    "markers and cages": (False, [0.6, -0.4]),
    "markers and cages, near 1 and at 0": (False, [0.95, 0.0]),
    "wheat and cages": (True, [0.6, -0.4]),
}


def measure_by_component(job):
    """For moments and REML, the coverage for the markers, the cages and the noises."""
    name, runs, n = job
    rng, (is_real, truth), found = (
        np.random.default_rng(zlib.crc32(name.encode())),
        BY_COMPONENT[name],
        [],
    )
    x = designs.standardized("wheat")[0][:n] if is_real else rng.normal(size=(n, n // 2))
    x = x[:, x.std(axis=0) > 0]
    blocks = [x / x.std(axis=0) / x.shape[1] ** 0.5, np.eye(n // 5)[rng.permutation(n) // 5]]
    labels = np.repeat(["markers", "cages"], [block.shape[1] for block in blocks])
    for _ in range(runs):
        parts = zip([*blocks, np.eye(n)], [*truth, NOISE_CORRELATION], strict=True)
        y = sum(block @ mixed(rng.normal(size=(block.shape[1], 2)), rho) for block, rho in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            model = HighDimMultiOLS(y, np.hstack(blocks), components=labels)
            tables = [model.fit(method, check=False).correlations() for method in METHODS[:2]]
        for table in tables:
            noise = abs(table["noise_corr"] - NOISE_CORRELATION) > 1.96 * table["noise_corr_se"]
            found.append(
                [*((table["lower"] <= truth) & (table["upper"] >= truth)), not noise.any()]
            )
    return np.reshape(found, (runs, 2, 3)).mean(axis=0)


def main():
    arguments = harness.study_arguments(__doc__, runs=300)
    jobs = [(name, arguments.runs, METHODS) for name in DESIGNS]
    rows = [
        [
            name,
            *(" / ".join(f"{100 * share:.0f}" for share in each[0]) for each in found),
            f"{np.sqrt(found[-1, 1].mean()):.2f}",
            f"{100 * found[-1, 2].mean():.0f}",
        ]
        for name, found in zip(DESIGNS, harness.in_parallel(measure, jobs, "Designs"), strict=True)
    ]
    headings = ["Design", "moments", "REML", "ridge path", "its RMSE", "its noise_corr"]
    jobs = [(name, arguments.runs, 250) for name in BY_COMPONENT]
    divided = [
        [name, *(" / ".join(f"{100 * share:.0f}" for share in each) for each in found)]
        for name, found in zip(
            BY_COMPONENT, harness.in_parallel(measure_by_component, jobs, "Components"), strict=True
        )
    ]
    tables = {
        "pairs": markdown(headings, rows),
        "pairs by component": markdown(headings[:3], divided),
    }
    harness.publish("validation.md", tables, arguments.write)


if __name__ == "__main__":
    main()
