"""How well coefficients cover: python -m tests.benchmarks.coefficients [--write] [study ...]

The studies are coverage, markers and peers. The last needs hdmpy and DoubleML.
"""

import argparse
import time
import warnings

import numpy as np
import statsmodels.api as sm

from hdvar import HighDimOLS
from tests import real_data
from tests.benchmarks import coefficient_designs as designs
from tests.benchmarks.harness import in_parallel, publish
from tests.benchmarks.real_tables import HELD_OUT, TUNING
from tests.benchmarks.summaries import markdown

RUNS, PEER_RUNS, MARKER_RUNS = 200, 30, 10


def by_hdvar(method):
    def estimate(y, t, x, declared):
        results = HighDimOLS(y, x, covariates=t, **declared).fit("reml", check=False)
        row = results.coefficients(method=method).summary_frame().iloc[0]
        return row["estimate"], row["std_err"], row["lower"], row["upper"]

    return estimate


def normal_interval(value, error):
    value, error = np.ravel(value)[0], np.ravel(error)[0]
    return value, error, value - 1.96 * error, value + 1.96 * error


def standardized(x):
    x = x[:, np.ptp(x, axis=0) > 0]
    return (x - x.mean(axis=0)) / x.std(axis=0)


def by_hdmpy(y, t, x, declared):
    import hdmpy

    try:
        fit = hdmpy.rlassoEffect(standardized(x), y, t, method="double selection")
    except TypeError:  # It selected no control, which leaves the regression on t alone.
        alone = sm.OLS(y, sm.add_constant(t)).fit(cov_type="HC1")
        return normal_interval(alone.params[1], alone.bse[1])
    return normal_interval(fit["alpha"], fit["se"])


def by_doubleml(y, t, x, declared):
    import doubleml
    from sklearn.linear_model import LassoCV

    np.random.seed(0)  # noqa: NPY002, as DoubleML draws its folds from it
    lasso = LassoCV(cv=3, alphas=20, eps=0.01, tol=1e-3)
    data = doubleml.DoubleMLData.from_arrays(standardized(x), y, t)
    fit = doubleml.DoubleMLPLR(data, lasso, lasso).fit()
    return normal_interval(fit.coef, fit.se)


METHODS = {
    "debiased": by_hdvar("debiased"),
    "gls": by_hdvar("gls"),
    "hdmpy": by_hdmpy,
    "DoubleML": by_doubleml,
}


def run(job):
    """For each method: coverage, standard error, RMSE, the share that is infinite, and seconds."""
    design, methods, runs = job
    warnings.simplefilter("ignore")
    sampler = (
        designs.simulated_samples if design[0] in designs.CONFOUNDING else designs.table_samples
    )
    draws = np.empty((runs, len(methods), 4))
    for k, (*data, truth, unit) in enumerate(sampler(*design, runs)):
        for j, method in enumerate(methods):
            start = time.perf_counter()
            value, error, low, high = METHODS[method](*data)
            seconds = time.perf_counter() - start
            draws[k, j] = low <= truth <= high, error / unit, (value - truth) / unit, seconds
    covers, errors, misses, seconds = draws.transpose(2, 0, 1)
    finite = np.where(np.isfinite(errors), errors, np.nan)
    rmse, infinite = np.nanmean(misses**2, axis=0) ** 0.5, np.isinf(errors).mean(axis=0)
    columns = covers.mean(axis=0), np.nanmean(finite, axis=0), rmse, infinite
    return np.column_stack([*columns, np.median(seconds, axis=0)])


def simulated(confounding, variants=designs.VARIANTS[:3]):
    return [(confounding, variant, 150) for variant in variants]


def coverage():
    further = [name for name in TUNING if name not in real_data.TALL]
    groups = {
        "Tables used in tuning": list(designs.table_designs(real_data.TALL)),
        "Further tables used in tuning": list(designs.table_designs(further)),
        "Tables held out": list(designs.table_designs(HELD_OUT)),
        "Panels, with `groups`": list(designs.table_designs(designs.PANELS)),
        "Series, with `time`": list(designs.table_designs(designs.SERIES)),
        **{f"Simulated: {each}": simulated(each) for each in designs.CONFOUNDING},
        "Simulated: little of its own": [
            (each, "little of its own", 150) for each in designs.CONFOUNDING[:3]
        ],
    }
    rows = []
    for name, group in groups.items():
        jobs = [(design, ["debiased", "gls"], RUNS) for design in group]
        own, gls = np.array(in_parallel(run, jobs, name)).transpose(1, 2, 0)
        worst = group[np.argmin(own[0])]
        print(f"{name}: worst is {worst}, and the mean standard error {np.nanmean(own[1]):.3f}")
        shares = own[0].mean(), own[0].min(), own[3].mean(), gls[0].mean(), gls[0].min()
        errors = (f"{np.nanmedian(each[1]):.2f}" for each in (own, gls))
        rows.append([name, len(group), *(f"{share:.0%}" for share in shares), *errors])
    headings = ["Data", "Designs", "Covers", "Worst", "Infinite", "GLS covers", "GLS's worst"]
    return markdown([*headings, "Std err", "GLS's std err"], rows)


def peers():
    groups = {"Tables used in tuning": list(designs.table_designs(real_data.TALL))}
    groups |= {
        f"Simulated: {each}": simulated(each) for each in ("dense", "sparse", "aligned", "none")
    }
    rows = []
    for name, group in groups.items():
        figures = np.array(in_parallel(run, [(k, list(METHODS), PEER_RUNS) for k in group], name))
        for method, (covers, error, rmse, _, seconds) in zip(METHODS, figures.mean(0), strict=True):
            rows.append(
                [name, method, f"{covers:.0%}", f"{error:.2f}", f"{rmse:.2f}", f"{seconds:.2f}"]
            )
            name = ""
    return markdown(["Data", "Method", "Covers", "Std err", "RMSE", "Seconds"], rows)


def false_positives(job):
    warnings.simplefilter("ignore")
    rates = []
    for y, x, without_effect in designs.marker_samples(*job, MARKER_RUNS):
        table = HighDimOLS(y, x).fit("reml", check=False).coefficients(without_effect)
        is_finite, is_significant = np.isfinite(table.bse), table.pvalues < 0.05
        rates.append(
            [is_significant.mean(), 1 - is_finite.mean(), is_significant[is_finite].mean()]
        )
    return [job[0], f"{job[1]:.1%}", *(f"{rate:.1%}" for rate in np.mean(rates, axis=0))]


def markers():
    jobs = [(name, share) for name in ("wheat", "mice") for share in (0.005, 0.05, 0.5)]
    headings = ["Markers", "With an effect", "Significant", "Infinite", "Significant, if finite"]
    return markdown(headings, in_parallel(false_positives, jobs, "Markers"))


def main():
    studies = {"coverage": coverage, "markers": markers, "peers": peers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--write", action="store_true", help="put the tables in the docs")
    arguments = parser.parse_args()
    for name in arguments.studies:
        page = "treatment.md" if name == "coverage" else "validation.md"
        publish(page, {f"coefficients: {name}": studies[name]()}, arguments.write)


if __name__ == "__main__":
    main()
