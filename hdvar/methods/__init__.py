"""One file a method: a pure function from a summary to an Estimate, and its Method."""

from hdvar.methods import eigenprism, moments, ols, projection, reml, ridge, ridgepath, scaled_lasso
from hdvar.methods.method import Method

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        moments.MomentMethod(),
        ridgepath.RidgePath(),
        reml.Reml(),
        eigenprism.EigenPrism(),
        ols.Ols(),
        ridge.Ridge(),
        projection.Projection(),
        scaled_lasso.ScaledLasso(),
        scaled_lasso.ScaledMcp(),
    )
}
