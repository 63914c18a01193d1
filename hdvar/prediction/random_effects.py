"""The BLUPs of random intercepts and of kernels, with their errors."""

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers import views
from hdvar.formula import portable
from hdvar.inputs.dataset import Dataset
from hdvar.prediction.blup import Blup
from hdvar.prediction.dual import Dual, kernel_columns
from hdvar.tables.table import row_blocks


def random_effects(dataset: Dataset, blup: Blup) -> dict[str, pd.DataFrame]:
    """A table for each component, for a model that has kernels or random intercepts."""
    return (_of_kernels if dataset.kernels else _of_intercepts)(dataset, blup)


def _of_intercepts(dataset: Dataset, blup: Blup) -> dict[str, pd.DataFrame]:
    """Each level's BLUP. Its `cond_sd` leaves out the regression of b̂ - b on the fixed effects'
    errors.
    """
    if (info := dataset.design_info) is None:
        raise portable.lost_function_error()
    design = blup.solver.design
    unit = blup.solver.outcome.scale
    tables = {}
    cov = blup.solver.coefficient_cov(blup.penalty)
    place = pd.Index(design.labels)
    for factor, name in info.formula.random.items():
        levels = info.levels[factor]
        columns = place.get_indexer([f"{info.formula.name(factor)}[{level}]" for level in levels])
        # A component with no variance has no columns.
        table = np.zeros((len(levels), 3))
        used = columns[columns >= 0]
        if len(used):
            scale = design.scan.scale[used]
            cross = blup.cross_cov[used]
            variances = cov.diagonal(used)
            fixed = np.sum(cross * np.linalg.solve(blup.fixed_cov, cross.T).T, axis=1) / scale**2
            errors = np.sqrt(np.maximum([variances, variances - fixed], 0) * blup.sigma2) * unit
            table[columns >= 0] = np.column_stack([blup.coefficients[used] / scale, *errors])
        index = pd.Index(levels, name=name, tupleize_cols=False)
        tables[name] = pd.DataFrame(table, index, ["blup", "std_err", "cond_sd"])
    return tables


def _of_kernels(dataset: Dataset, blup: Blup) -> dict[str, pd.DataFrame]:
    """The BLUP of each kernel's samples. With an intercept, each is less the used rows' mean."""
    assert dataset.kernels is not None
    dual = Dual(dataset, blup.solver, blup.penalty)
    fixed = blup.whole.fixed
    tables = {}
    # The predictors of `fe_params` are centred at these means too.
    weights = fixed.noise.diagonal.intercept**2
    average = weights / weights.sum() * fixed.intercept
    for k, (columns, given) in enumerate(
        zip(kernel_columns(dataset)[0], dataset.kernels.given, strict=True)
    ):
        given.require_unchanged()
        size = len(given.matrix)
        positions = columns.positions
        rows = views.matrix_table(_numbers(given.matrix)).select_columns(positions)
        blocks = (rows.dense(span, slice(0, len(positions))) for span in row_blocks(*rows.shape))
        values = np.concatenate([block @ dual.coefficients[k] for block in blocks])
        parts = {k: (rows, _numbers(np.diag(given.matrix)))}
        variances = dual.variances(parts, average[:, None], np.ones((size, 1))) * blup.sigma2
        table = {
            "blup": values - average @ values[positions],
            "std_err": np.sqrt(variances) * blup.solver.outcome.scale,
            "measured": np.isin(np.arange(size), positions),
        }
        tables["kernel" if columns.name is None else columns.name] = pd.DataFrame(
            table, columns.index
        )
    return tables


def _numbers(values: Array) -> Array:
    return values if values.dtype.kind in "biuf" else values.astype(np.float64)
