"""What a set adds, and REML's shares: python -m tests.benchmarks.components [--write]"""

import warnings
import zlib

import numpy as np
import pandas as pd

import hdvar
from hdvar import HighDimOLS
from tests import real_data
from tests.benchmarks import coverage_designs as designs
from tests.benchmarks import harness, real_tables
from tests.benchmarks.summaries import markdown

HALF = 150


def twins(d):
    return np.kron([[1, 0.6], [0.6, 1]], designs.ar(0.5)(d // 2))


def top_loading(rng, d):
    return designs.loadings(2 * HALF)[0, :d]


def simulated(covariance, effects, sizes=(HALF, HALF), signals=(0.5, 0.5), n=250, heavy=False):
    """Each set's own signal has the variance in `signals`. The second set is tested."""
    first, d = sizes[0], sum(sizes)

    def runs(rng, count):
        sigma = None if covariance is None else covariance(d)
        root = None if sigma is None else np.linalg.cholesky(sigma).T
        for _ in range(count):
            parts = [effects(rng, size) for size in sizes]
            for part, own, strength in zip(
                parts, (slice(first), slice(first, d)), signals, strict=True
            ):
                part *= np.sqrt(
                    strength / (part @ part if sigma is None else part @ sigma[own, own] @ part)
                )
            x = rng.standard_t(5, (n, d)) * 0.6**0.5 if heavy else rng.normal(size=(n, d))
            noise = designs.t3(rng, x) if heavy else rng.normal(size=n)
            # The Cholesky factor's last rows hold what the first set does not explain.
            beta = np.concatenate(parts) if root is None else root @ np.concatenate(parts)
            yield (
                x @ beta + noise,
                x if root is None else x @ root,
                first,
                np.sum(beta[first:] ** 2),
            )

    return runs


def halves(name, shuffled=False):
    """The first half of a table's columns, and then the rest, which may be made useless."""

    def runs(rng, count):
        y, x, sigma2, _ = real_tables.population(name)
        first, n = x.shape[1] // 2, list(real_tables.designs([name]))[1][1]
        truth = 0.0 if shuffled else real_tables.residual_variance(y, x[:, :first]) - sigma2
        for outcome, columns in real_tables.samples(name, n, count):
            if shuffled:
                columns[:, first:] = rng.permutation(columns[:, first:])
            yield outcome, columns, first, truth

    return runs


NONE = {"signals": (1, 0)}
ADDITIONS = {
    "independent": simulated(None, designs.dense),
    "independent, none": simulated(None, designs.dense, **NONE),
    "factors": simulated(designs.factors(), designs.dense),
    "factors, top, none": simulated(designs.factors(), top_loading, **NONE),
    "twins": simulated(twins, designs.positive),
    "twins, none": simulated(twins, designs.positive, **NONE),
    "5 beside 2,000": simulated(None, designs.dense, (2000, 5), n=400),
    "5 beside 2,000, weak": simulated(None, designs.dense, (2000, 5), (1, 0.05), n=400),
    "5 beside 2,000, none": simulated(None, designs.dense, (2000, 5), n=400, **NONE),
    "2,000 beside 5": simulated(None, designs.dense, (5, 2000), n=400),
    "2,000 beside 5, none": simulated(None, designs.dense, (5, 2000), n=400, **NONE),
    "heavy tails": simulated(None, designs.dense, heavy=True),
    "heavy tails, none": simulated(None, designs.dense, heavy=True, **NONE),
    **{f"{name}, halves": halves(name) for name in real_data.TALL},
    **{f"{name}, shuffled": halves(name, True) for name in real_data.TALL},
}


def measure_addition(job):
    name, count = job
    rng, rows = np.random.default_rng(zlib.crc32(name.encode())), []
    for run, (y, x, first, truth) in enumerate(ADDITIONS[name](rng, count)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            if run % 2:
                fits = [HighDimOLS(y, each).fit(check=False) for each in (x[:, :first], x)]
                row = hdvar.anova(*fits).iloc[0]
            else:
                model = HighDimOLS(y, x, components={"first": range(first)})
                row = model.fit("reml", check=False).drop1().loc["other"]
        rows.append(
            [truth, row["tau2"], row["lower"] <= truth <= row["upper"], row["pvalue"] < 0.05]
        )
    return pd.DataFrame(rows, columns=["truth", "mean", "covers", "rejects"]).astype(float).mean()


def gaussian(*sizes):
    return lambda rng: [rng.normal(size=(400, size)) for size in sizes]


def wheat(rng):
    return np.split(designs.standardized("wheat")[0], [400], axis=1)


def cages(rng):
    return [rng.normal(size=(400, 500)), np.eye(40)[np.arange(400) % 40]]


def crossed(rng):
    return [np.eye(24)[np.arange(144) // 6], np.eye(6)[np.arange(144) % 6]]


def uneven(rng):
    return [np.eye(6)[np.repeat(range(6), [4, 8, 12, 20, 36, 70])], rng.normal(size=(150, 20))]


# The sets of predictors, and each one's share.
SHARES = {
    "two of 150": (gaussian(150, 150), [0.3, 0.2]),
    "5 and 2,000": (gaussian(5, 2000), [0.3, 0.3]),
    "1, 20 and 300, one empty": (gaussian(1, 20, 300), [0.2, 0.0, 0.4]),
    "wheat, 400 and 879": (wheat, [0.1, 0.4]),
    "500 and 40 groups": (cages, [0.4, 0.2]),
    "24 by 6 groups": (crossed, [0.15, 0.75]),
    "24 by 6 groups, the second weak": (crossed, [0.4, 0.02]),
    "6 uneven groups, and 20 predictors": (uneven, [0.3, 0.3]),
}


def measure_shares(job):
    """The coverage of each share by REML and by moments, and of REML's σ², τ² and r2."""
    name, count = job
    rng, (draw, shares), covered = (
        np.random.default_rng(zlib.crc32(name.encode())),
        SHARES[name],
        [],
    )
    for _ in range(count):
        sets = [(x - x.mean(axis=0)) / x.std(axis=0, ddof=1) for x in draw(rng)]
        sizes = [x.shape[1] for x in sets]
        x, variances = np.hstack(sets), np.repeat(np.divide(shares, sizes), sizes)
        y = x @ rng.normal(0, variances**0.5) + rng.normal(0, (1 - sum(shares)) ** 0.5, len(x))
        model = HighDimOLS(y, x, components=np.repeat(range(len(sets)), sizes))
        fits = [model.fit(method, check=False) for method in ("reml", "moments")]
        ends = [each.components[["lower", "upper"]].to_numpy() for each in fits]
        ends.append(fits[0].conf_int(method="bounded").loc[["sigma2", "tau2", "r2"]].to_numpy())
        truths = shares, shares, [1 - sum(shares), sum(shares), sum(shares)]
        covered.append([(e[:, 0] <= t) & (e[:, 1] >= t) for e, t in zip(ends, truths, strict=True)])
    return [np.mean(each, axis=0) for each in zip(*covered, strict=True)]


def main():
    arguments = harness.study_arguments(__doc__, runs=250)

    def results(measure, names):
        jobs = [(name, arguments.runs) for name in names]
        return zip(names, harness.in_parallel(measure, jobs, "Designs"), strict=True)

    additions = [
        [
            name,
            f"{row['truth']:.3f}",
            f"{row['mean']:.3f}",
            *(f"{100 * row[k]:.0f}" for k in ("covers", "rejects")),
        ]
        for name, row in results(measure_addition, ADDITIONS)
    ]
    shares = [
        [name, *(" / ".join(f"{100 * share:.0f}" for share in each) for each in found)]
        for name, found in results(measure_shares, SHARES)
    ]
    tables = {
        "additions": markdown(["Design", "True Δ", "Mean", "Covers", "Rejects"], additions),
        "shares": markdown(["Components", "REML", "moments", "REML's σ² / τ² / r2"], shares),
    }
    harness.publish("validation.md", tables, arguments.write)


if __name__ == "__main__":
    main()
