"""The study of select=True: python -m tests.benchmarks.selection [parts] [--write]

The part "real" needs HDVAR_DATA, and "bslmm" needs GEMMA.
"""

import argparse
import tempfile
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from hdvar import HighDimOLS, simulate
from hdvar.covariance import AR
from tests.benchmarks import harness, real_tables
from tests.benchmarks.other_software import run
from tests.benchmarks.summaries import markdown

METHODS = ("moments", "reml", "ridgepath")
TAU2 = 3.0


def generator(*names):
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def draw(rng, count, decays=False, dense_share=0.0, n=200, d=400):
    """y and X, with σ² = 1. Some of τ² is spread over all the predictors, if asked."""
    x, sparse = rng.normal(size=(n, d)), np.zeros(d)
    sparse[:count] = rng.choice([-1, 1], count) / np.arange(1, count + 1) ** decays
    dense = rng.normal(size=d)
    beta = (1 - dense_share) ** 0.5 * sparse / np.linalg.norm(sparse)
    beta += dense_share**0.5 * dense / np.linalg.norm(dense)
    return x @ beta * TAU2**0.5 / np.linalg.norm(beta) + rng.normal(size=n), x


def one_run(y, x, sigma2, r2, methods=METHODS):
    """Each figure is known by its method, whether that selected, and its name."""
    row = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = HighDimOLS(y, x)
        for method in methods:
            for select in (False, True):
                results = model.fit(method, select=select, check=method == "moments")
                ends = results.conf_int(method="bounded")
                row[method, select, "mse"] = (results.sigma2 - sigma2) ** 2
                for name, truth in {"sigma2": sigma2, "r2": r2}.items():
                    row[method, select, name] = ends.loc[name, 0] <= truth <= ends.loc[name, 1]
                row[method, select, "selected"] = len(results.selected or [])
    return row


def by_count(job):
    count, decays, runs = job
    rng = generator(count, decays)
    draws = (draw(rng, count, decays) for _ in range(runs))
    return pd.DataFrame([one_run(*each, 1.0, TAU2 / (1 + TAU2)) for each in draws]).mean()


def effects_table(runs):
    def cells(row, method):
        before, after = (row[method, select, "mse"] ** 0.5 for select in (False, True))
        least = min(row[method, True, name] for name in ("sigma2", "r2"))
        return f"{before:.2f} / {after:.2f} ({100 * least:.0f})"

    jobs = [(count, False, runs) for count in (1, 5, 10, 15, 20, 40, 400)]
    jobs += [(count, True, runs) for count in (5, 20, 400)]
    rows = [
        [f"{count}, {'decaying' if decays else 'equal'}", f"{row['reml', True, 'selected']:.1f}"]
        + [cells(row, method) for method in METHODS]
        for (count, decays, _), row in zip(
            jobs, harness.in_parallel(by_count, jobs, "Effects"), strict=True
        )
    ]
    return markdown(["Effects", "Selected", "moments", "REML", "ridge path"], rows)


def on_a_table(job):
    name, n, runs = job
    truth, samples = real_tables.population(name)[2:], real_tables.samples(name, n, runs)
    return pd.DataFrame([one_run(*each, *truth, METHODS[1:]) for each in samples]).mean()


def real_table(runs):
    rows = []
    for label, names in {"Tuning": real_tables.TUNING, "Held out": real_tables.HELD_OUT}.items():
        jobs = [(*design, runs) for design in real_tables.designs(names)]
        found = pd.DataFrame(harness.in_parallel(on_a_table, jobs, label))
        for method in METHODS[1:]:
            ratios = (found[method, True, "mse"] / found[method, False, "mse"]) ** 0.5
            coverages = [
                " / ".join(
                    f"{100 * found[method, each, name].mean():.1f}" for each in (False, True)
                )
                for name in ("sigma2", "r2")
            ]
            spread = f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
            rows.append([label, method, spread, *coverages])
    return markdown(["Tables", "Method", "RMSE ratio", "Covers σ²", "Covers r2"], rows)


def with_a_treatment(job):
    """Its effect is 1. The same predictors drive it and the outcome."""
    count, runs = job
    rng, rows = generator("treatment", count), []
    for _ in range(runs):
        x, beta = rng.normal(size=(150, 300)), np.zeros(300)
        beta[:count] = rng.choice([-1.5, 1.5], count) / count**0.5
        treatment = x @ beta + rng.normal(size=150)
        y = treatment + x @ beta + rng.normal(size=150)
        model = HighDimOLS(y, x, covariates={"treatment": treatment})
        row = {}
        for select in (False, True):
            table = model.fit("reml", select=select, check=False).coefficients()
            (low, high), error = table.conf_int().iloc[0], table.params.iloc[0] - 1
            row |= {(select, "mse"): error**2, (select, "covers"): low <= 1 <= high}
        rows.append(row)
    return pd.DataFrame(rows).mean()


def treatment_table(runs):
    def cell(row, select):
        return f"{row[select, 'mse'] ** 0.5:.2f} ({100 * row[select, 'covers']:.0f})"

    jobs = [(count, runs) for count in (3, 10, 20, 300)]
    found = harness.in_parallel(with_a_treatment, jobs, "Confounders")
    rows = [
        [job[0], cell(row, False), cell(row, True)] for job, row in zip(jobs, found, strict=True)
    ]
    return markdown(["Confounders", "Without selection", "With selection"], rows)


def in_example_3(job):
    beta, runs = job
    plans = {}
    for name, options in {
        "ridge path": {"method": "ridgepath"},
        "REML": {"method": "reml"},
        "moments, AR(1)": {"predictor_cov": AR(1)},
    }.items():
        plans |= {(name, select): options | {"select": select} for select in (False, True)}
    plans = {f"{name}{', selected' * select}": plan for (name, select), plan in plans.items()}
    found = simulate.study(simulate.example3(600, beta=beta), plans, runs=runs, progress=False)
    found = found.xs("sigma2", level="parameter")
    return found.assign(rmse=np.hypot(found["mean"] - 1, found["sd"]))


def example_table(runs):
    sparse, dense = harness.in_parallel(in_example_3, [("sparse", runs), ("dense", runs)], "β")
    rows = [
        [name, *(f"{each.loc[name, k]:.2f}" for each in (sparse, dense) for k in ("mean", "rmse"))]
        for name in sparse.index
    ]
    return markdown(["Method", "Sparse: mean", "RMSE", "Dense: mean", "RMSE"], rows)


def by_bslmm(y, x):
    """The posterior mean of σ², which is the outcome's variance times 1 - PVE, and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        markers = pd.DataFrame(x.T)
        markers.index = pd.MultiIndex.from_product([markers.index, ["A"], ["T"]])
        markers.to_csv(Path(folder, "x.txt"), header=False)
        np.savetxt(Path(folder, "y.txt"), y)
        start = time.perf_counter()
        chain = "-bslmm 1 -w 10000 -s 50000 -seed 1 -notsnp"
        run(folder, "gemma", "-g", "x.txt", "-p", "y.txt", *chain.split(), "-o", "out")
        seconds = time.perf_counter() - start
        draws = pd.read_csv(Path(folder, "output", "out.hyp.txt"), sep=r"\s+", index_col=False)
    return y.var(ddof=1) * (1 - draws["pve"].mean()), seconds


def beside_bslmm(job):
    y, x = draw(generator(*job), 5, dense_share=job[0])
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        sigma2 = HighDimOLS(y, x).fit("reml", select=True).sigma2
    return sigma2, time.perf_counter() - start, *by_bslmm(y, x)


def bslmm_table(runs):
    rows = []
    for name, share in {"Five effects": 0.0, "A quarter dense": 0.25, "All dense": 1.0}.items():
        jobs = [(share, number) for number in range(runs // 2)]
        found = np.array(harness.in_parallel(beside_bslmm, jobs, name))
        errors, seconds = np.mean((found[:, ::2] - 1) ** 2, 0) ** 0.5, np.median(found[:, 1::2], 0)
        rows.append([name, *(f"{each:.2f}" for each in (*errors, *seconds))])
    return markdown(["Signal", "RMSE: hdvar", "BSLMM", "Seconds: hdvar", "BSLMM"], rows)


def speed_table(runs):
    y, x = draw(generator("speed"), 20, n=2000, d=10_000)

    def seconds(method, select):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            results = HighDimOLS(y, x).fit(method, select=select)
        assert not select or len(results.selected) >= 20
        return time.perf_counter() - start

    rows = []
    for method in METHODS:
        plain, selecting = (min(seconds(method, each) for _ in range(3)) for each in (False, True))
        rows.append([method, f"{plain:.2f}", f"{selecting:.2f}", f"{selecting / plain:.1f}"])
    return markdown(["Method", "Seconds", "With selection", "Ratio"], rows)


PARTS = {
    "effects": ("validation.md", effects_table),
    "real": ("validation.md", real_table),
    "treatment": ("validation.md", treatment_table),
    "bslmm": ("validation.md", bslmm_table),
    "example": ("paper.md", example_table),
    "speed": ("speed.md", speed_table),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=200, help="BSLMM gets half as many")
    parser.add_argument("--write", action="store_true", help="update the manual")
    arguments = parser.parse_args()
    for name in arguments.parts:
        page, table = PARTS[name]
        harness.publish(page, {f"selection, {name}": table(arguments.runs)}, arguments.write)


if __name__ == "__main__":
    main()
