"""The reference's examples, one cell for each public name.

A member's example continues that of its class, unless it starts with imports of its own.
"""

# %% HighDimOLS
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
model = HighDimOLS.from_formula("y ~ .", data)

# %% HighDimOLS.from_formula
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
print(HighDimOLS.from_formula("y ~ . + I(x2^2)", data, covariates="x1"))

# %% HighDimOLS.from_kernel
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
x = data.drop(columns="y")
print(HighDimOLS.from_kernel(data["y"], x @ x.T, n_predictors=300).fit("reml"))

# %% HighDimOLS.fit
print(model.fit())

# %% HighDimOLS.endog
print(model.endog[:3])

# %% HighDimOLS.exog
print(model.exog.shape)

# %% HighDimOLS.endog_names
print(model.endog_names)

# %% HighDimOLS.exog_names
print(model.exog_names[:3])

# %% HighDimOLS.formula
print(model.formula)

# %% CoefficientModel
from hdvar import CoefficientModel, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
model = CoefficientModel.from_formula("y ~ .", data, covariates="x1 + x2")

# %% CoefficientModel.fit
print(model.fit().params)

# %% HighDimRegressor
from hdvar import simulate
from hdvar.sklearn import HighDimRegressor

data = simulate.independent(n=200, d=300).sample(seed=1)
x, y = data.drop(columns="y"), data["y"]
regressor = HighDimRegressor().fit(x[:197], y[:197])
print(regressor.r2_)

# %% HighDimRegressor.fit
print(regressor.fit(x, y).results_)

# %% HighDimRegressor.predict
print(regressor.predict(x[197:], return_std=True))

# %% HighDimOLSResults
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
results = HighDimOLS.from_formula("y ~ .", data).fit()
print(results)

# %% HighDimOLSResults.sigma2
print(results.sigma2)

# %% HighDimOLSResults.tau2
print(results.tau2)

# %% HighDimOLSResults.snr
print(results.snr)

# %% HighDimOLSResults.r2
print(results.r2)

# %% HighDimOLSResults.params
print(results.params)

# %% HighDimOLSResults.bse
print(results.bse)

# %% HighDimOLSResults.tvalues
print(results.tvalues)

# %% HighDimOLSResults.pvalues
print(results.pvalues)

# %% HighDimOLSResults.method
print(results.method)

# %% HighDimOLSResults.cov_type
print(results.cov_type)

# %% HighDimOLSResults.nobs
print(results.nobs)

# %% HighDimOLSResults.nobs_effective
print(results.nobs_effective)

# %% HighDimOLSResults.n_predictors
print(results.n_predictors)

# %% HighDimOLSResults.diagnostics
print(results.diagnostics)

# %% HighDimOLSResults.selected
strong = HighDimOLS.from_formula("I(y + 2 * x7) ~ . + x7", data).fit("reml", select=True)
print(strong.selected)

# %% HighDimOLSResults.ridge_alpha
print(results.ridge_alpha)

# %% HighDimOLSResults.fittedvalues
print(results.fittedvalues.head(3))

# %% HighDimOLSResults.resid
print(results.resid.head(3))

# %% HighDimOLSResults.ridge
print(results.ridge(), results.ridge("reml"), sep="\n")

# %% HighDimOLSResults.predict
print(results.predict(data[:3]))

# %% HighDimOLSResults.get_prediction
print(results.get_prediction(data[:3]).summary_frame().round(2).to_string())

# %% HighDimOLSResults.cov_params
print(results.cov_params().round(3))

# %% HighDimOLSResults.conf_int
print(results.conf_int(method="bounded").round(2))

# %% HighDimOLSResults.test_signal
print(results.test_signal())

# %% HighDimOLSResults.t_test
print(results.t_test("r2 = 0.5"))

# %% HighDimOLSResults.wald_test
print(results.wald_test("sigma2 = 1, tau2 = 1"))

# %% HighDimOLSResults.summary
print(results.summary(slim=True, method="bounded"))

# %% HighDimOLSResults.summary_frame
print(results.summary_frame(method="bounded").round(3))

# %% HighDimOLSResults.compare
print(results.compare(method="bounded")[["r2", "r2_lower", "r2_upper"]].round(2))

# %% HighDimOLSResults.classical
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=50).sample(seed=1)
print(HighDimOLS.from_formula("y ~ .", data).fit().classical)

# %% HighDimOLSResults.noise_corr
import numpy as np

from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
data["batch"] = data.index // 10
data["y"] += np.random.default_rng(0).normal(size=20)[data["batch"]]
print(HighDimOLS.from_formula("y ~ .", data, groups="batch").fit("reml").noise_corr)

# %% HighDimOLSResults.coef
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
data["y"] += 3 * data["x1"]
results = HighDimOLS.from_formula("y ~ .", data).fit("scaled_lasso", check=False)
print(results.coef.abs().nlargest(3))

# %% HighDimOLSResults.components
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
sets = {"first": "x1 + x2 + x3", "rest": "."}
results = HighDimOLS.from_formula("y ~ .", data, components=sets).fit("reml")
print(results.components.T.round(3))

# %% HighDimOLSResults.drop1
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
sets = {"first": "x1 + x2 + x3", "rest": "."}
results = HighDimOLS.from_formula("y ~ .", data, components=sets).fit("reml")
print(results.drop1().T.round(3))

# %% HighDimOLSResults.plot_components
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
sets = {"first": "x1 + x2 + x3", "rest": "."}
results = HighDimOLS.from_formula("y ~ .", data, components=sets).fit("reml")
results.plot_components()

# %% HighDimOLSResults.coefficients
print(results.coefficients(["x1", "x2"]).summary())

# %% HighDimOLSResults.fe_params
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
results = HighDimOLS.from_formula("y ~ .", data, covariates="x1 + x2").fit()
print(results.fe_params)

# %% HighDimOLSResults.bse_fe
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
results = HighDimOLS.from_formula("y ~ .", data, covariates="x1 + x2").fit()
print(results.bse_fe)

# %% HighDimOLSResults.random_effects
import numpy as np

from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
data["batch"] = data.index // 10
data["y"] += np.random.default_rng(0).normal(size=20)[data["batch"]]
results = HighDimOLS.from_formula("y ~ (1 | batch)", data).fit("reml")
print(results.random_effects["batch"].head(3))

# %% HighDimOLSResults.liability
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
results = HighDimOLS.from_formula("I(y > 0) ~ .", data).fit()
print(results.liability(prevalence=0.5))

# %% HighDimOLSResults.plot_compare
results.plot_compare(parameter="r2", method="bounded")

# %% HighDimOLSResults.plot_spectrum
results.plot_spectrum()

# %% HighDimOLSResults.plot_residuals
results.plot_residuals()

# %% HighDimOLSResults.plot_predictions
results.plot_predictions()

# %% HighDimOLSResults.remove_data
results.remove_data()
print(results.r2, results.model.exog_names)

# %% HighDimOLSResults.save
results.save("fit.pickle")

# %% HighDimOLSResults.load
from hdvar import HighDimOLS, HighDimOLSResults, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
HighDimOLS.from_formula("y ~ .", data).fit().save("fit.pickle")
print(HighDimOLSResults.load("fit.pickle"))

# %% RidgeFit
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
ridge = HighDimOLS.from_formula("y ~ .", data).fit().ridge()
print(ridge)

# %% RidgeFit.alpha
print(ridge.alpha)

# %% RidgeFit.cv_error
print(ridge.cv_error)

# %% RidgeFit.coef
print(ridge.coef.head(3))

# %% RidgeFit.fittedvalues
print(ridge.fittedvalues.head(3))

# %% RidgeFit.resid
print(ridge.resid.head(3))

# %% RidgeFit.loo_resid
print(ridge.loo_resid.head(3))

# %% RidgeFit.predict
print(ridge.predict(data[:3]))

# %% RidgeFit.get_prediction
print(ridge.get_prediction(data[:3]).conf_int(obs=True))

# %% HighDimOLSResults.to_statsmodels
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=5).sample(seed=1)
print(HighDimOLS.from_formula("y ~ .", data).fit("ols").to_statsmodels().aic)

# %% CoefficientResults
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
table = HighDimOLS.from_formula("y ~ .", data, covariates="x1 + x2").fit().coefficients()
print(table)

# %% CoefficientResults.params
print(table.params)

# %% CoefficientResults.bse
print(table.bse)

# %% CoefficientResults.tvalues
print(table.tvalues)

# %% CoefficientResults.pvalues
print(table.pvalues)

# %% CoefficientResults.nobs
print(table.nobs)

# %% CoefficientResults.scale
print(table.scale)

# %% CoefficientResults.rsquared
print(table.rsquared)

# %% CoefficientResults.for_stargazer
from stargazer.stargazer import Stargazer
from stargazer.translators import register_class

from hdvar import CoefficientResults, HighDimOLS, simulate

register_class(CoefficientResults, CoefficientResults.for_stargazer)
data = simulate.independent(n=200, d=300).sample(seed=1)
table = HighDimOLS.from_formula("y ~ .", data, covariates="x1 + x2").fit().coefficients()
print(Stargazer([table]).render_latex())

# %% CoefficientResults.method
print(table.method)

# %% CoefficientResults.cov_type
print(table.cov_type)

# %% CoefficientResults.conf_int
print(table.conf_int(0.1))

# %% CoefficientResults.cov_params
print(table.cov_params())

# %% CoefficientResults.t_test
print(table.t_test("x1 = x2"))

# %% CoefficientResults.wald_test
print(table.wald_test("x1 = 0, x2 = 0"))

# %% CoefficientResults.summary_frame
print(table.summary_frame().round(2).to_string())

# %% CoefficientResults.summary
print(table.summary())

# %% CoefficientResults.plot
table.plot()

# %% PredictionResults
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
results = HighDimOLS.from_formula("y ~ .", data[:197]).fit("reml")
prediction = results.get_prediction(data[197:])
print(prediction)

# %% PredictionResults.row_labels
print(prediction.row_labels)

# %% PredictionResults.predicted_mean
print(prediction.predicted_mean)

# %% PredictionResults.se_mean
print(prediction.se_mean)

# %% PredictionResults.var_pred_mean
print(prediction.var_pred_mean)

# %% PredictionResults.df
print(prediction.df)

# %% PredictionResults.se_obs
print(prediction.se_obs)

# %% PredictionResults.conf_int
print(prediction.conf_int(obs=True, alpha=0.1))

# %% PredictionResults.summary_frame
print(prediction.summary_frame().round(2).to_string())

# %% Classical
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=50).sample(seed=1)
classical = HighDimOLS.from_formula("y ~ .", data).fit().classical
print(classical.sigma2, classical.df_resid)

# %% Classical.bse
print(classical.bse)

# %% Classical.conf_int
print(classical.conf_int(method="bounded"))

# %% Diagnostics
import warnings

from hdvar import AssumptionWarning, HighDimOLS, simulate

warnings.simplefilter("ignore", AssumptionWarning)
data = simulate.independent(n=200, d=300).sample(seed=1)
wrong = HighDimOLS(data["y"], 2 * data.drop(columns="y"), predictor_cov="identity")
diagnostics = wrong.fit("moments").diagnostics
print(diagnostics.passed)

# %% Diagnostics.passed
print(diagnostics.passed)

# %% Diagnostics.verdict
print(diagnostics.verdict)

# %% Diagnostics.table
print(diagnostics.table.round(2))

# %% Diagnostics.messages
print(*diagnostics.messages, sep="\n")

# %% SignalTest
from hdvar import HighDimOLS, simulate

data = simulate.independent(n=200, d=300).sample(seed=1)
test = HighDimOLS.from_formula("y ~ .", data).fit().test_signal("lrt")
print(test.statistic, test.pvalue)

# %% HighDimMultiOLS
from hdvar import HighDimMultiOLS, simulate

data = simulate.independent(n=400, d=200).sample(seed=1)
data["z"] = data["y"] + simulate.independent(n=400, d=1).sample(seed=2)["y"]
model = HighDimMultiOLS.from_formula("cbind(y, z) ~ .", data)

# %% HighDimMultiOLS.from_formula
print(model)

# %% HighDimMultiOLS.from_kernel
from hdvar import HighDimMultiOLS, simulate

data = simulate.independent(n=400, d=200).sample(seed=1)
data["z"] = data["y"] + simulate.independent(n=400, d=1).sample(seed=2)["y"]
x = data.drop(columns=["y", "z"])
print(HighDimMultiOLS.from_kernel(data[["y", "z"]], x @ x.T).fit("reml"))

# %% HighDimMultiOLS.fit
print(model.fit("reml"))

# %% HighDimMultiOLS.endog_names
print(model.endog_names)

# %% HighDimMultiOLS.formula
print(model.formula)

# %% HighDimMultiOLSResults
from hdvar import HighDimMultiOLS, simulate

data = simulate.independent(n=400, d=200).sample(seed=1)
data["z"] = data["y"] + simulate.independent(n=400, d=1).sample(seed=2)["y"]
many = HighDimMultiOLS.from_formula("cbind(y, z) ~ .", data).fit("reml")
print(many["z"])

# %% HighDimMultiOLSResults.method
print(many.method)

# %% HighDimMultiOLSResults.params
print(many.params)

# %% HighDimMultiOLSResults.sigma2
print(many.sigma2)

# %% HighDimMultiOLSResults.tau2
print(many.tau2)

# %% HighDimMultiOLSResults.r2
print(many.r2)

# %% HighDimMultiOLSResults.components
sets = {"first": "x1 + x2 + x3", "rest": "."}
divided = HighDimMultiOLS.from_formula("cbind(y, z) ~ .", data, components=sets).fit()
print(divided.components[["share", "share_lower", "share_upper"]].round(2))

# %% HighDimMultiOLSResults.resid
print(many.resid.head(3))

# %% HighDimMultiOLSResults.summary_frame
print(many.summary_frame()[["n", "r2", "r2_se", "fdr", "checks"]])

# %% HighDimMultiOLSResults.summary
print(many.summary(method="bounded"))

# %% HighDimMultiOLSResults.predict
print(many.predict(data[:3]))

# %% HighDimMultiOLSResults.correlations
print(many.correlations().T)

# %% HighDimMultiOLSResults.plot
many.plot(method="bounded")

# %% HighDimMultiOLSResults.remove_data
many.remove_data()
print(many["y"])

# %% HighDimMultiOLSResults.save
many.save("fits.pickle")

# %% HighDimMultiOLSResults.load
from hdvar import HighDimMultiOLS, HighDimMultiOLSResults, simulate

data = simulate.independent(n=400, d=200).sample(seed=1)
data["z"] = data["y"] + simulate.independent(n=400, d=1).sample(seed=2)["y"]
HighDimMultiOLS.from_formula("cbind(y, z) ~ .", data).fit("reml").save("fits.pickle")
print(HighDimMultiOLSResults.load("fits.pickle"))

# %% read_plink
import numpy as np
from bed_reader import to_bed

import hdvar

# A small file, to stand in for your own.
to_bed("study.bed", np.random.default_rng(0).integers(0, 3, (4, 5)).astype("int8"))

g = hdvar.io.read_plink("study.bed")
print(g)

# %% Genotypes
import numpy as np
from bed_reader import to_bed

import hdvar

# A small file, to stand in for your own.
to_bed("study.bed", np.random.default_rng(0).integers(0, 3, (4, 5)).astype("int8"))

g = hdvar.io.read_plink("study.bed")
print(g.shape)

# %% Genotypes.fam
print(g.fam)

# %% Genotypes.bim
print(g.bim)

# %% Genotypes.index
print(g.index)

# %% Genotypes.columns
print(g.columns)

# %% Genotypes.shape
print(g.shape)

# %% Genotypes.loc
print(g.loc[["iid1", "iid3"], g.columns[:2]])

# %% Genotypes.to_pandas
print(g.to_pandas())

# %% Genotypes.to_dask
print(g.to_dask())

# %% read_grm
from pathlib import Path

import hdvar

# As plink --make-rel writes them.
Path("study.rel").write_text("1.0\n0.5 1.0\n0.0 0.1 0.9\n")
Path("study.rel.id").write_text("f1 ann\nf1 bob\nf2 cy\n")

print(hdvar.io.read_grm("study.rel"))

# %% AR
from hdvar import HighDimOLS, simulate
from hdvar.covariance import AR

data = simulate.example3(n=300, d=500, beta="dense").sample(seed=1)  # σ² = 1
model = HighDimOLS.from_formula("y ~ .", data, predictor_cov=AR(1))
print(model.fit().summary_frame().round(2))

# %% Banded
from hdvar import HighDimOLS, simulate
from hdvar.covariance import Banded

data = simulate.example3(n=300, d=500, beta="dense").sample(seed=1)  # σ² = 1
model = HighDimOLS.from_formula("y ~ .", data, predictor_cov=Banded())
print(model.fit().summary_frame().round(2))

# %% Scenario
from hdvar import simulate

scenario = simulate.independent(n=4, d=3, tau2=2)
print(scenario)

# %% Scenario.d
print(scenario.d)

# %% Scenario.cov
print(scenario.cov)

# %% Scenario.truth
print(scenario.truth)

# %% Scenario.sample
print(scenario.sample(seed=1).round(2))

# %% independent
from hdvar import simulate

print(simulate.independent(n=4, d=3, tau2=2).sample(seed=1).round(2))

# %% example1
from hdvar import simulate

print(simulate.example1(n=100, d=200, predictors="binary").truth)

# %% example2
from hdvar import simulate

print(simulate.example2().truth)

# %% example3
from hdvar import simulate

print(simulate.example3(beta="dense").truth)

# %% study
from hdvar import simulate

scenario = simulate.independent(n=200, d=300)
print(simulate.study(scenario, ["moments", "reml"], runs=50).round(2))

# %% replicate
from hdvar import simulate

draws = simulate.replicate(simulate.independent(n=200, d=300), runs=3)
print(draws.query("parameter == 'r2'").iloc[:, :5].round(2))

# %% AssumptionWarning
import warnings

import hdvar

data = hdvar.simulate.independent(n=200, d=30).sample(seed=1)
data.loc[:3, "y"] += 12
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", hdvar.AssumptionWarning)
    hdvar.HighDimOLS.from_formula("y ~ .", data).fit("reml")
print(caught[0].message)

# %% DesignWarning
import warnings

import hdvar

data = hdvar.simulate.independent(n=200, d=30).sample(seed=1)
data["twice"] = 2 * data["y"]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", hdvar.DesignWarning)
    hdvar.HighDimOLS.from_formula("y ~ .", data)
print(caught[0].message)

# %% MissingValueWarning
import warnings

import hdvar

data = hdvar.simulate.independent(n=200, d=30).sample(seed=1)
data.loc[:49, "x1"] = None
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", hdvar.MissingValueWarning)
    hdvar.HighDimOLS.from_formula("y ~ .", data)
print(caught[0].message)
