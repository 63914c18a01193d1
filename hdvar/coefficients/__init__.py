"""The coefficients of covariates and predictors, by three methods."""
