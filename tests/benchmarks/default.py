"""The default fit: python -m tests.benchmarks.default [parts] [--write]

The part "simulated" takes the designs of the study `coverage`. The part "peers" sets the default
beside the cross-validated lasso and GEMMA's BSLMM, on the same draws, and needs GEMMA.
"""

import argparse
import time
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy import stats

from hdvar import HighDimOLS
from tests.benchmarks import harness, real_tables, selection
from tests.benchmarks.coverage import DESIGNS
from tests.benchmarks.coverage_designs import UNTIDY
from tests.benchmarks.real_outcomes import averaged, beside_the_ridge_path, percentages
from tests.benchmarks.summaries import WEAKEST, markdown

PEERS = ["hdvar", "LassoCV", "BSLMM"]
SIMULATED = {"Five effects": 0.0, "A quarter dense": 0.25, "All dense": 1.0}


def measure(job):
    name, runs = job
    warnings.simplefilter("ignore", UserWarning)
    design, rng = DESIGNS[name], np.random.default_rng(zlib.crc32(name.encode()))
    models = (HighDimOLS(*design.draw(rng)[::-1]) for _ in range(runs))
    return averaged([beside_the_ridge_path(k, 1, design.tau2 / (1 + design.tau2)) for k in models])


def simulated(runs):
    found = harness.in_parallel(measure, [(name, runs) for name in DESIGNS], "Designs")
    rows = {"default": [], "default, untidy": []}
    for (name, design), row in zip(DESIGNS.items(), found, strict=True):
        rows["default, untidy" if design in UNTIDY else "default"].append(
            [
                name,
                percentages(row, "covers", "covers r2"),
                f"{row['rmse ratio']:.2f}",
                percentages(row, "fails"),
                percentages(row, "covers") * (name == WEAKEST),
            ]
        )
    headings = ["Design", "Covers", "RMSE ratio", "Fails", "Weakest"]
    return {name: markdown(headings, each) for name, each in rows.items()}


def by_lasso(y, x):
    """RSS/(n - 1 - s), for the s coefficients that are not 0 at the cross-validated penalty."""
    from sklearn.linear_model import LassoCV

    start = time.perf_counter()
    lasso = LassoCV().fit(x, y)
    df = max(len(y) - 1 - np.count_nonzero(lasso.coef_), 1)
    return np.sum((y - lasso.predict(x)) ** 2) / df, time.perf_counter() - start


def by_default(y, x):
    start = time.perf_counter()
    return HighDimOLS(y, x).fit().sigma2, time.perf_counter() - start


def beside_peers(job):
    """Each program's RMSE of σ², and its median seconds."""
    name, n, runs = job
    warnings.simplefilter("ignore")
    if name in SIMULATED:
        rng, sigma2 = selection.generator(name), 1.0
        draws = (selection.draw(rng, 5, dense_share=SIMULATED[name]) for _ in range(runs))
    else:
        draws, sigma2 = real_tables.samples(name, n, runs), real_tables.population(name)[2]
    programs = by_default, by_lasso, selection.by_bslmm
    scaled = ((y, stats.zscore(x[:, np.ptp(x, axis=0) > 0])) for y, x in draws)
    found = np.array([[program(*each) for program in programs] for each in scaled])
    return np.mean((found[..., 0] - sigma2) ** 2, axis=0) ** 0.5, np.median(found[..., 1], axis=0)


def peers(runs):
    jobs = [(*design, runs // 8) for design in real_tables.designs(real_tables.SET_ASIDE)]
    jobs += [(name, 200, runs // 4) for name in SIMULATED]
    found = np.array(harness.in_parallel(beside_peers, jobs, "Designs"))
    errors = pd.DataFrame(found[:, 0], [job[:2] for job in jobs], PEERS)
    real = len(jobs) - len(SIMULATED)
    groups = {
        "Real tables, 50 to 60 rows": slice(0, real, 2),
        "Real tables, 1.5d rows": slice(1, real, 2),
    }
    groups |= {name: slice(real + k, real + k + 1) for k, name in enumerate(SIMULATED)}
    rows = []
    for label, chosen in groups.items():
        own, seconds = found[chosen, 0], found[chosen, 1]
        ratios = np.exp(np.log(own / own[:, :1]).mean(axis=0))
        wins = (own < own[:, :1]).sum(axis=0)
        cells = [f"{ratios[k]:.2f} ({wins[k]} of {len(own)})" for k in (1, 2)]
        rows.append([label, *cells, *(f"{each:.3f}" for each in np.median(seconds, axis=0))])
    headings = ["Data", "RMSE ratio: LassoCV", "BSLMM", "Seconds: hdvar", "LassoCV", "BSLMM"]
    print(errors.round(3).to_string())
    return {"default, peers": markdown(headings, rows)}


def main():
    parts = {"simulated": simulated, "peers": peers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--runs", type=int, default=200, help="the peers get fewer")
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    for name in arguments.parts:
        harness.publish("validation.md", parts[name](arguments.runs), arguments.write)


if __name__ == "__main__":
    main()
