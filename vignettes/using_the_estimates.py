# %% [markdown]
# # Using the estimates
#
# ## Predicting
#
# `predict` uses the [ridge regression](../glossary.md#ridge-regression) with the least leave-one-out error. That error says
# what to expect on new rows. It lies above σ², which is 1 here, because β must be estimated.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LassoLarsIC

import hdvar
from hdvar import HighDimOLS, simulate

scenario = simulate.independent(n=800, d=1000, tau2=2)
train, test = scenario.sample(seed=1), scenario.sample(seed=2)
results = HighDimOLS.from_formula("y ~ .", train).fit()

ridge = results.ridge()
print(f"leave-one-out error: {ridge.cv_error:.2f}")
print(f"error on new rows:   {np.mean((test['y'] - results.predict(test)) ** 2):.2f}")

# %% [markdown]
# `ridge()` also takes a penalty, in scikit-learn's units for standardized predictors.
# `ridge_alpha` is the one that the fit's SNR implies. It is close to the best here, where the
# fit passes its checks. On correlated predictors it can be far off, so prefer the default.


# %%
def error_on_new_data(alpha):
    return np.mean((test["y"] - results.ridge(alpha).predict(test)) ** 2)


alphas = np.geomspace(20, 20_000, 19)
figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.semilogx(alphas, [error_on_new_data(alpha) for alpha in alphas], label="a search")
ax.axvline(ridge.alpha, color="C2", label=f"ridge().alpha = {ridge.alpha:.0f}")
ax.axvline(
    results.ridge_alpha, color="C1", ls="--", label=f"ridge_alpha = {results.ridge_alpha:.0f}"
)
ax.set(xlabel="Ridge penalty", ylabel="Mean squared error on new data")
figure.legend(loc="outside upper center", ncols=3, frameon=False)
plt.show()

# %% [markdown]
# ## Giving `LassoLarsIC` its noise variance
#
# scikit-learn's `LassoLarsIC` chooses a lasso by AIC or BIC, which need σ². It takes that
# from least squares, and so refuses to run when d > n unless it is given one. Here ten of
# 600 predictors matter, and σ² = 1.

# %%
rng = np.random.default_rng(0)
x = rng.normal(size=(400, 600))
y = 0.35 * x[:, :10].sum(axis=1) + rng.normal(size=400)

sigma2 = HighDimOLS(y, x).fit().sigma2
lasso = LassoLarsIC("bic", noise_variance=sigma2).fit(x, y)
print(f"sigma2 = {sigma2:.2f}")
print("predictors kept:", np.flatnonzero(lasso.coef_))

# %% [markdown]
# The default's σ² is never negative, as this use requires. If you are sure that the signal is
# sparse, the scaled lasso gives the coefficients too. Its σ² varies less, but tends to be a little high.

# %%
sparse = HighDimOLS(y, x).fit("scaled_lasso")
print(f"sigma2 = {sparse.sigma2:.2f}")
print(sparse.coef.nlargest(3).round(2))

# %% [markdown]
# ## Planning a study
#
# `sample_size` gives the rows needed for an interval of a given width, or for the test of
# signal to reach a given power. For large d they grow like the square root of d.

# %%
plans = {
    d: {
        "r2 to within ±0.1": hdvar.sample_size(d, r2=0.3, width=0.2),
        "80% power": hdvar.sample_size(d, r2=0.3, power=0.8),
    }
    for d in (100, 1_000, 10_000, 100_000)
}
print(pd.DataFrame(plans).T.rename_axis("d"))

# %% [markdown]
# A simulation confirms a plan: the standard deviation of `r2` should be 0.1/1.96 = 0.051.

# %%
planned = simulate.independent(plans[100]["r2 to within ±0.1"], 100, sigma2=0.7, tau2=0.3)
print(simulate.study(planned, runs=400, progress=False).round(3))
