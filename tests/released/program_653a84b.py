"""A user's program, written against the public interface of commit 653a84b.

It changes only by the steps in docs/changelog.md, and what it printed and saved there never does.
To see its output: python -m tests.released.program_653a84b
"""

import json
import operator
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

import hdvar
from hdvar import HighDimMultiOLS, HighDimMultiOLSResults, HighDimOLS, HighDimOLSResults
from tests.released.program import arrays, numbers, parameters

FOLDER = Path(__file__).with_name("653a84b")
MEMBERS = {
    "": "HighDimOLS HighDimMultiOLS anova io.read_plink io.read_grm io.dosages",
    "HighDimOLS.": "from_formula from_kernel fit",
    "HighDimMultiOLS.": "from_formula fit",
    "HighDimOLSResults.": "drop1 plot_components ridge predict liability test_signal "
    "plot_residuals remove_data",
    "HighDimMultiOLSResults.": "summary_frame summary plot correlations remove_data save load",
    "io.Genotypes.": "to_pandas to_dask",
}
SHARES = ["n_predictors", "tau2", "tau2_se", "share", "share_se", "lower", "upper"]
ADDED = ["tau2", "std_err", "share", "lower", "upper", "pvalue"]
PAIRS = ["signal_corr", "signal_corr_se", "lower", "upper", "noise_corr", "noise_corr_se", "n"]


def signatures():
    names = [owner + name for owner, names in MEMBERS.items() for name in names.split()]
    return {name: parameters(operator.attrgetter(name)(hdvar)) for name in names}


def study():
    y, x = arrays(90, 24)
    rng, rows = np.random.RandomState(1), np.arange(90)
    data = pd.DataFrame(x, [f"s{i}" for i in rows]).add_prefix("x")
    data = data.assign(y=y + rng.normal(size=18)[rows // 5], z=y + rng.normal(size=90))
    data = data.assign(cage=rows // 5, sex=np.resize(list("mf"), 90), w=1 + rows % 3)
    data.loc["s4", "z"], data.loc["s7", "x3"] = np.nan, -999
    return data


def describe(results):
    sizes = [results.nobs, results.nobs_effective, results.n_predictors]
    found = {
        "estimates": numbers(results.params, results.rsquared, sizes),
        "errors": numbers(results.bse, results.conf_int(0.1, "wald")),
        "bounded": numbers(results.conf_int(method="bounded")),
        "names": [results.method, results.cov_type, results.model.endog_names],
        "ridge": numbers(results.ridge().alpha, results.ridge().cv_error),
        "compare": numbers(results.compare().loc[["moments", "reml", "ridgepath"], "sigma2"]),
        "verdict": [str(results.diagnostics.passed), *results.diagnostics.messages[-1:]],
    }
    if results.components is not None:
        found["components"] = list(results.components.index)
        found["shares"] = numbers(results.components[SHARES])
        found["drop1"] = numbers(results.drop1()[ADDED])
    return found


def describe_many(many):
    table = many.summary_frame(method="wald")
    return {
        "names": [many.method, *many, *table["checks"]],
        "estimates": numbers(table[["n", "sigma2", "sigma2_se", "r2", "r2_lower", "r2_upper"]]),
        "correlations": numbers(many.correlations([("y", "z")])[PAIRS]),
    }


def fits():
    data, (y, x) = study(), arrays(60, 100)
    common = {"covariates": "sex", "na_values": {"x3": -999}}

    def model(formula="y ~ . - z - cage - w", kind=HighDimOLS, **options):
        return kind.from_formula(formula, data, **common, **options)

    sets = model(components={"first": "x0 + x1 + x2", "rest": "."})
    halves = {"a": x[:, :50] @ x[:, :50].T, "b": x[:, 50:] @ x[:, 50:].T}
    tall, columns = arrays(400, 30)
    rotation = np.linalg.qr(columns[:30])[0]
    decaying = columns * np.geomspace(1, 1e-4, 30) @ rotation
    many = model("cbind(y, z, I(y > 0)) ~ . - cage - w", HighDimMultiOLS)
    return {
        "weights": model("y ~ . - z - cage", weights="w", missing="mean").fit("ridgepath"),
        "robust": model().fit("reml", cov_type="robust"),
        "moments by component": sets.fit("moments"),
        "reml by component": sets.fit("reml"),
        "random intercept": model("y ~ . - z - cage - w + (1 | cage)").fit("reml"),
        "kernel": HighDimOLS.from_kernel(y, x @ x.T, n_predictors=100).fit("ridgepath"),
        "kernels": HighDimOLS.from_kernel(y, halves).fit("reml"),
        "use the ridge path": HighDimOLS(y + x[:, 0], x + x[:, :1]).fit("moments"),
        "use least squares": HighDimOLS(tall / 5 + columns[:, -1], decaying).fit("moments"),
        "use robust errors": HighDimOLS(tall + 12 * (np.arange(400) < 5), columns).fit("reml"),
        "many by reml": many.fit("reml"),
        "many by the ridge path": many.fit("ridgepath"),
    }


def run(folder):
    """The results are saved in `folder`."""
    output, results = {}, fits()
    for name, each in results.items():
        output[name] = describe_many(each) if name.startswith("many") else describe(each)
        each.save(Path(folder, name.replace(" ", "-") + ".pickle"))

    data, fitted = study().iloc[:6], results["weights"]
    ridge = fitted.ridge(5.0)
    output["predictions"] = {
        "new rows": numbers(fitted.predict(data), fitted.ridge("reml").predict(data)),
        "own rows": numbers(fitted.fittedvalues[:4], fitted.resid[:4]),
        "ridge": numbers(ridge.coef, ridge.loo_resid[:4], ridge.cv_error),
        "labels": [*fitted.predict(data).index, *ridge.coef.index],
    }
    output["liability"] = {"r2": numbers(results["many by reml"]["I(y > 0)"].liability(0.5))}

    y, x = arrays(70, 40)
    nested = [HighDimOLS(y, x[:, :d]).fit("moments") for d in (5, 20, 40)]
    output["anova"] = {"table": numbers(hdvar.anova(*nested)[ADDED])}
    single = HighDimOLS(y, x, precision="single").fit("moments", check=False)
    output["single"] = {"estimates": numbers(single.params.round(3))}

    calls = np.digitize(x, [0, 1]).astype(float)
    calls[3, 4] = np.nan
    to_bed(Path(folder, "study.bed"), calls, {"pheno": y.round(5)})
    genotypes = hdvar.io.read_plink(Path(folder, "study"))
    model = HighDimOLS(genotypes.fam["phenotype"], genotypes.loc[:, genotypes.columns[:30]], "mean")
    output["plink"] = describe(model.fit("reml")) | {"columns": model.exog_names}
    text = pd.DataFrame({"a": ["AA", "AG", "GG", "AA"], "b": ["CT", "CC", "CC", "CC"]})
    output["dosages"] = {"counts": numbers(hdvar.io.dosages(text))}
    return output


def reopened(name):
    """What `run` gave for a result, read from the file that was saved at that commit."""
    path = FOLDER / (name.replace(" ", "-") + ".pickle")
    if name.startswith("many"):
        return describe_many(HighDimMultiOLSResults.load(path))
    return describe(HighDimOLSResults.load(path))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        entries = {"signatures": signatures(), **run(*sys.argv[1:] or [scratch])}.items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
