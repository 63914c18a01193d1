"""A user's program, written against the public interface of commit 1c8f1a1.

It changes only by the steps in docs/changelog.md, and what it printed and saved there never does.
To see its output: python -m tests.released.program_1c8f1a1
"""

import json
import operator
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hdvar
from hdvar import HighDimMultiOLS, HighDimMultiOLSResults, HighDimOLS, HighDimOLSResults
from hdvar.fitting.prediction import RidgeFit
from hdvar.fitting.prediction_results import PredictionResults
from hdvar.inference.signal import SignalTest
from hdvar.report.classical import Classical
from hdvar.report.diagnostics import Diagnostics
from tests.released.program import arrays, numbers, parameters

FOLDER = Path(__file__).with_name("1c8f1a1")
MEMBERS = {
    hdvar: "HighDimOLS HighDimMultiOLS",
    HighDimOLS: "from_formula from_kernel fit",
    HighDimMultiOLS: "from_formula from_kernel fit",
    HighDimOLSResults: "predict get_prediction test_signal summary summary_frame compare "
    "plot_compare plot_predictions save load",
    HighDimMultiOLSResults: "predict summary summary_frame plot load",
    RidgeFit: "predict get_prediction",
    PredictionResults: "conf_int summary_frame",
    Classical: "conf_int",
}
SHARES = ["tau2", "share", "share_lower", "share_upper", "variance"]
ADDED = ["tau2", "tau2_lower", "tau2_upper", "share_lower", "share_upper"]
COMPARED = ["sigma2", "sigma2_lower", "sigma2_upper", "r2", "r2_lower", "r2_upper"]
PREDICTED = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]
WITH_SAVED_ERRORS = ["formula", "least squares", "groups", "random intercept"]


def signatures():
    return {
        f"{owner.__name__}.{name}": parameters(operator.attrgetter(name)(owner))
        for owner, names in MEMBERS.items()
        for name in names.split()
    }


def damped(values):
    """A function of the user's own, which a loaded formula has to be given."""
    return values / (1 + abs(values))


def study():
    """The first 120 rows are fitted, and the last six are new."""
    y, x = arrays(126, 12)
    rng, rows = np.random.RandomState(2), np.arange(126)
    data = pd.DataFrame(x, [f"s{i}" for i in rows]).add_prefix("x")
    data = data.assign(firm=rows // 4, year=2000 + rows % 4, day=rows + rows // 10)
    data = data.assign(age=rng.uniform(20, 60, 126), sex=np.resize(list("mff"), 126))
    data["y"] = y + data["age"] / 20 + rng.normal(size=32)[data["firm"]]
    data["z"] = y + np.convolve(rng.normal(size=129), np.ones(4), "valid")
    data["w"] = 1 + rows % 3
    data.loc[["s5", "s121"], "x3"] = np.nan
    return data


def kernel():
    """An outcome for 60 samples, and the kernel of those and of six more."""
    y, x = arrays(66, 100)
    ids = [f"s{i}" for i in range(66)]
    return pd.Series(y, ids, name="y")[:60], pd.DataFrame(x @ x.T, ids, ids)


def new_rows(name):
    if name == "kernel":
        return kernel()[1].iloc[60:]
    return arrays(66, 100)[1][60:] if name in ("wide", "randomized") else study().iloc[118:]


def fits():
    right = " + ".join(f"x{j}" for j in range(12))
    y, x = (each[:60] for each in arrays(66, 100))

    def model(left="y", more="", kind=HighDimOLS, **options):
        formula, data = f"{left} ~ {right}{more}", study().iloc[:120]
        return kind.from_formula(formula, data, covariates="age + sex", missing="mean", **options)

    return {
        "formula": model(more=" + damped(x0) + center(x1):sex", weights="w").fit("ridgepath"),
        "least squares": model().fit("ols"),
        "groups": model(groups="firm").fit("reml"),
        "time": model("z", time="day").fit("ridgepath"),
        "groups and time": model(groups="firm", time="year").fit("moments"),
        "random intercept": model(more=" + (1 | firm)").fit("reml"),
        "wide": HighDimOLS(y, x).fit("ridgepath"),
        "randomized": HighDimOLS(y, x).fit("reml", traces="randomized", probes=20, seed=1),
        "kernel": HighDimOLS.from_kernel(*kernel(), join="inner", n_predictors=100).fit("reml"),
        "many": model("cbind(y, z)", kind=HighDimMultiOLS).fit("reml"),
    }


def describe(results, name):
    """All of this is also given by a result that was loaded."""
    if name == "many":
        table = results.summary_frame(method="bounded")
        return {
            "estimates": numbers(table[["sigma2", "r2", "r2_lower", "r2_upper", "pvalue"]]),
            "fixed effects": numbers(results["z"].fe_params, results["z"].bse_fe),
            "predictions": numbers(results.predict(new_rows(name))),
        }
    test = results.test_signal("lrt")
    found = {
        "estimates": numbers(results.params, results.bse, results.conf_int(method="bounded")),
        "compare": numbers(results.compare(0.1, "bounded").loc[["reml", "ridgepath"], COMPARED]),
        "signal": numbers(test.statistic, test.pvalue),
        "fixed effects": numbers(results.fe_params, results.bse_fe),
        "predictions": numbers(results.predict(new_rows(name))),
        "blup": numbers(results.ridge("reml").alpha, results.ridge("reml").predict(new_rows(name))),
        "names": [test.method, *results.fe_params.index],
        "checks": [str(results.diagnostics.passed), *results.diagnostics.table.index],
    }
    if results.noise_corr is not None:
        found["noise_corr"] = numbers(results.noise_corr[["estimate", "lower", "upper"]])
    if results.components is not None:
        found["components"] = numbers(results.components[SHARES], results.drop1()[ADDED])
    for label, table in (results.random_effects or {}).items():
        found[f"effects of {label}"] = numbers(table[["blup", "std_err"]].iloc[-8:])
    if name in WITH_SAVED_ERRORS:
        predicted = results.get_prediction(new_rows(name))
        found["intervals"] = numbers(predicted.summary_frame(0.2)[PREDICTED])
    return found


def run(folder):
    """The results are saved in `folder`."""
    output, results = {}, fits()
    for name, each in results.items():
        output[name] = describe(each, name)
        each.save(Path(folder, name.replace(" ", "-") + ".pickle"))

    for name in ("wide", "kernel", "time"):
        predicted = results[name].ridge().get_prediction(new_rows(name))
        ends = predicted.conf_int(obs=True, alpha=0.2)
        output[f"{name}, live"] = {
            "errors": numbers(predicted.predicted_mean, predicted.se_mean, ends),
            "labels": list(map(str, predicted.row_labels)),
        }

    fitted = results["formula"]
    handed_out = {
        RidgeFit: fitted.ridge(),
        PredictionResults: fitted.get_prediction(),
        SignalTest: fitted.test_signal(),
        Classical: fitted.classical,
        Diagnostics: fitted.diagnostics,
    }
    output["classes"] = {"match": [type(each) is kind for kind, each in handed_out.items()]}
    estimates = fitted.summary(slim=True).tables[1]
    output["slim summary"] = {"rows": [row[0] for row in estimates.data[1:5]]}
    return output


def reopened(name):
    """What `run` gave for a result, read from the file that was saved at that commit."""
    kind = HighDimMultiOLSResults if name == "many" else HighDimOLSResults
    path = FOLDER / (name.replace(" ", "-") + ".pickle")
    return describe(kind.load(path, eval_env={"damped": damped}), name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        entries = {"signatures": signatures(), **run(*sys.argv[1:] or [scratch])}.items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
