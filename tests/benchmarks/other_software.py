"""One analysis in each program: python -m tests.benchmarks.other_software [--write]

It needs HDVAR_DATA, R with lme4, and GEMMA.
"""

import argparse
import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from statsmodels.regression.mixed_linear_model import VCSpec

from hdvar import HighDimOLS
from tests import real_data
from tests.benchmarks.harness import publish
from tests.benchmarks.summaries import markdown

LM = 'fit <- summary(lm(y ~ ., read.csv("data.csv"))); cat(fit$sigma^2, fit$adj.r.squared)'
# lmer has no term for a matrix of effects, so X takes the place of a grouping's indicators.
LME4 = """
library(lme4); data <- read.csv("data.csv"); X <- as.matrix(data[-1])
parts <- lFormula(y ~ (1 | g), data.frame(y = data$y, g = factor(seq(nrow(X)) %% ncol(X))))
parts$reTrms$Zt <- as(t(X), "CsparseMatrix")
deviance <- do.call(mkLmerDevfun, parts)
fit <- mkMerMod(environment(deviance), optimizeLmer(deviance), parts$reTrms, parts$fr)
signal <- VarCorr(fit)$g[1] * ncol(X); cat(sigma(fit)^2, signal / (signal + sigma(fit)^2))
"""


def run(folder, *command):
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def in_r(folder, code):
    return list(map(float, run(folder, "Rscript", "-e", code).split()))


def in_gemma(folder, mode):
    run(folder, "gemma", "-p", "y.txt", "-k", "K.txt", "-vc", mode, "-o", "out")
    log = Path(folder, "output", "out.log.txt").read_text()
    signal, noise = map(float, re.search(r"sigma2 estimates =(.*)", log)[1].split())
    return noise, signal / (signal + noise)


def in_mixed_lm(y, x):
    spec = VCSpec(["markers"], [[list(x)]], [[x.to_numpy()]])
    fit = sm.MixedLM(y, np.ones(len(y)), np.zeros(len(y)), exog_vc=spec).fit(method="powell")
    signal = fit.vcomp[0] * x.shape[1]
    return fit.scale, signal / (signal + fit.scale)


def table():
    x, y = real_data.predictors("wheat").iloc[:, ::5], real_data.read("wheat")["2"].rename("y")
    x = (x - x.mean()) / x.std()
    data, ols = y.to_frame().join(x), sm.OLS(y, sm.add_constant(x)).fit()

    def ours(method):
        results = HighDimOLS.from_formula("y ~ .", data).fit(method)
        call = f'`HighDimOLS.from_formula("y ~ .", data).fit("{method}")`'
        return "hdvar", call, (results.sigma2, results.r2)

    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        np.savetxt(Path(folder, "y.txt"), y)
        np.savetxt(Path(folder, "K.txt"), x @ x.T / x.shape[1])
        methods = {
            "Least squares": [
                ("lm", "`summary(lm(y ~ ., data))`", in_r(folder, LM)),
                ("statsmodels", "`OLS(y, add_constant(X)).fit()`", (ols.scale, ols.rsquared_adj)),
                ours("ols"),
            ],
            "REML": [
                ("lme4", "`lFormula`, with X in place of a grouping", in_r(folder, LME4)),
                ("statsmodels", "`MixedLM`, with X as one variance component", in_mixed_lm(y, x)),
                ("GEMMA", "`gemma -p y.txt -k K.txt -vc 2`", in_gemma(folder, "2")),
                ("GCTA", "`gcta64 --reml --grm K --pheno y.phen`", ()),
                ours("reml"),
            ],
            "Moments": [
                ("GEMMA", "`gemma -p y.txt -k K.txt -vc 1`", in_gemma(folder, "1")),
                ours("moments"),
            ],
            "Ridge path": [ours("ridgepath")],
        }
    lines = [
        [method, program, *([f"{each:.4f}" for each in figures] or ["", ""]), call]
        for method, rows in methods.items()
        for program, call, figures in rows
    ]
    return markdown(["Method", "Program", "σ²", "r2", "Call"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/software.md")
    warnings.simplefilter("ignore")
    publish("software.md", {"one analysis": table()}, parser.parse_args().write)
