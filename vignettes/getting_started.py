# %% [markdown]
# # Getting started
#
# With more predictors than rows, least squares fits anything. Here the outcome is pure
# noise, unrelated to its 800 predictors.

# %%
import numpy as np

from hdvar import HighDimOLS, simulate

noise = simulate.independent(n=500, d=800, tau2=0).sample(seed=1)

y, x = noise["y"] - noise["y"].mean(), noise.drop(columns="y")
coefficients = np.linalg.lstsq(x, y, rcond=None)[0]
print(f"R² of least squares: {1 - np.sum((y - x @ coefficients) ** 2) / np.sum(y**2):.4f}")

# %% [markdown]
# hdvar does not fit the coefficients. It asks whether the outcome lies along the
# predictors more than chance would have it, and finds that it does not.

# %%
results = HighDimOLS.from_formula("y ~ .", noise).fit()
print(f"r2 = {results.r2:.3f} ± {results.bse['r2']:.3f}")
print(f"p-value of the test of signal: {results.test_signal().pvalue:.2f}")

# %% [markdown]
# ## Data with a signal
#
# Now half of the outcome's variance is signal, spread thinly over all 800 predictors:
# σ² = τ² = 1.

# %%
data = simulate.independent(n=500, d=800, sigma2=1, tau2=1).sample(seed=2)
results = HighDimOLS.from_formula("y ~ .", data).fit()
print(results.summary())

# %% [markdown]
# ## Reading the summary
#
# **The header** says what was fitted.
#
# | Line | Meaning |
# |---|---|
# | Method | `moments` is Dicker's estimator. `fit()` never switches method by itself. |
# | Predictor cov. | What was assumed of the predictors' covariance Σ. |
# | Standardized, Intercept, Covariates | How the data were prepared. Covariates do not count as signal. |
# | Covariance Type | Which standard errors these are. |
# | Checks | Whether the data contradict the method's assumptions. Read this first. |
# | Effective rows (n) | The rows, less one for the intercept and one for each covariate. |
# | No. Predictors (d), d/n | The standard errors grow with d/n. |
# | Rows dropped, Constant columns dropped | What was left out. |
# | Signal statistic, Prob (no signal) | The F-test's job, at any d. The statistic averages 1 for pure noise. |
#
# **The estimates** come with standard errors, z-tests against zero and Wald intervals.
#
# | Row | Meaning |
# |---|---|
# | `sigma2` | The noise: the variance that no linear function of the predictors explains. |
# | `tau2` | The signal: the variance that the true coefficients explain. |
# | `snr` | Their ratio, τ²/σ². |
# | `r2` | The share explained, τ²/(σ² + τ²). Geneticists call it heritability. |
#
# `r2` is a ceiling on prediction, not a promise. A model fitted to these 500 rows would
# explain much less of new data.
#
# **The comparison** repeats σ² by other methods. Classical least squares appears whenever it
# has residual degrees of freedom. If the rows disagree, prefer the ridge path.
#
# **The checks** each compare a value with a limit. When one fails, `fit()` warns, and the
# first note under the table says what to do. [Correlated predictors](correlated_predictors)
# shows such a case.
#
# ## Getting at the numbers

# %%
print(results.params)

# %% [markdown]
# A Wald interval can run past what is possible, and suits a skewed ratio such as `snr`
# poorly. The bounded interval does neither.

# %%
print(results.conf_int(method="bounded"))
