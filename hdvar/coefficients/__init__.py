"""The coefficients of covariates and predictors, by three methods."""

from hdvar.coefficients import debiased, gls, least_squares

COEFFICIENT_METHODS = {each.METHOD.name: each.METHOD for each in (debiased, least_squares, gls)}
