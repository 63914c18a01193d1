"""The problem to be solved: outcomes, predictors, fixed effects and the noise's covariance."""
