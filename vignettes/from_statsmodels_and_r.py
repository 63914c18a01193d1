# %% [markdown]
# # Coming from statsmodels and R
#
# hdvar's results follow statsmodels', except that `params` holds four variance parameters, and the
# coefficients come from `coefficients()`.
# [A table](../faq.md#from-r-and-statsmodels) gives the counterpart of each call.
#
# ## The same model, side by side
#
# With 300 rows and 60 predictors both can be fitted. `method="ols"` is least squares itself.

# %%
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from hdvar import HighDimOLS, HighDimOLSResults, simulate

data = simulate.independent(n=300, d=60).sample(seed=3)
predictors = " + ".join(data.columns.drop("y"))

ols = smf.ols(f"y ~ {predictors}", data).fit()
model = HighDimOLS.from_formula("y ~ .", data)
classical, moments = model.fit("ols"), model.fit()

table = {
    "statsmodels": [ols.scale, ols.rsquared_adj],
    'hdvar, "ols"': [classical.scale, classical.rsquared],
    'hdvar, "moments"': [moments.scale, moments.rsquared],
}
print(pd.DataFrame(table, index=["noise variance", "share explained"]).round(4))

# %% [markdown]
# ## Covariates
#
# Suppose that age and site also move the outcome. Under the dot they would be taken for
# signal. As `covariates` they are adjusted for, and the dot leaves them out, so `r2` becomes
# the share of the *remaining* variance that the predictors explain.

# %%
rng = np.random.default_rng(0)
study = data.assign(age=rng.uniform(20, 70, 300), site=rng.choice(["north", "south"], 300))
study["y"] += 0.1 * study["age"] + 2 * (study["site"] == "south")

adjusted = HighDimOLS.from_formula("y ~ .", study, covariates="age + site").fit()
ignored = HighDimOLS.from_formula("y ~ . - age - site", study).fit()

# %% [markdown]
# ## Tables of several fits
#
# statsmodels' `summary_col` takes hdvar results. Ignoring the [covariates](../glossary.md#covariate) turns their effects
# into noise.

# %%
from statsmodels.iolib.summary2 import summary_col

rows = {"N": lambda results: str(results.nobs)}
print(
    summary_col(
        [adjusted, ignored], model_names=["adjusted", "ignored"], info_dict=rows, include_r2=False
    )
)

# %% [markdown]
# ## Tests
#
# Hypotheses are written as in statsmodels. To ask whether there is any signal, use
# `test_signal()`, which is exact.

# %%
print(adjusted.t_test("r2 = 0.5"))
print(adjusted.wald_test("sigma2 = 1, tau2 = 1"))
print(adjusted.test_signal())

# %% [markdown]
# ## Saving
#
# A saved result holds no rows of data, and opens in every later release. With `remove_data=True` it
# holds no ridge coefficients either, and [cannot predict](../saving).

# %%
import tempfile
from pathlib import Path

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "fit.pickle")
    adjusted.save(path, remove_data=True)
    print(path.stat().st_size, "bytes")
    loaded = HighDimOLSResults.load(path)

# %% [markdown]
# In a notebook a summary displays as tables. It also has `as_latex()` and `as_csv()`.

# %%
loaded.summary()
