"""Reading a model that is given by kernels. Each becomes columns L with L Lᵀ = K."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.linalg import blas, lapack

from hdvar._support import memory, numerics, validation
from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.containers import attrs, containers, views
from hdvar.containers.containers import Kind
from hdvar.containers.row_labels import RowLabels, comparable, is_default
from hdvar.exceptions import MissingValuesError, Remarks
from hdvar.inputs.arguments.shared import Arguments
from hdvar.inputs.arrays import inputs_of, pair_rows, small_arguments
from hdvar.inputs.assembly import ModelInputs
from hdvar.inputs.dataset import GivenKernel, Kernels
from hdvar.inputs.design_info import KernelColumns
from hdvar.inputs.labelled import Labelled, Opened, read_labelled

# Relative to the mean eigenvalue. Files hold float32, or six digits.
_EXACT = 1e-11
_FILE_ROUNDING = 1e-4
# Missing calls at a rate m give PLINK's matrix eigenvalues down to about -m.
_MOST_NEGATIVE = 0.5
_MOST_NEGATIVE_MASS = 0.1
# More predictors allow for more weak directions, and make the checks stricter. This factor,
# and the share of its distinct rows from which a kernel has full rank, are conventions.
_CAUTIOUS_PREDICTORS = 10
_FULL_RANK_SHARE = 0.9


@dataclass(frozen=True)
class _Factor:
    columns: Array
    d: int
    assumed: bool
    note: str | None
    means: Array


def read_kernels(endog: Any, kernel: Any, n_predictors: Any, arguments: Arguments) -> ModelInputs:
    several = containers.kind(kernel) == "mapping"
    intercept = arguments.intercept
    kernels = {str(k): v for k, v in kernel.items()} if several else {"kernel": kernel}
    if not kernels:
        raise ValueError("kernel is an empty dict. Give it a matrix for each component.")
    spelt = {name: f"kernel[{name!r}]" if several else "kernel" for name in kernels}
    sizes = _sizes(n_predictors, list(kernels), several)
    small = small_arguments(endog, arguments)
    kernels = {name: _with_ids(value, spelt[name]) for name, value in kernels.items()}
    given = small | {spelt[name]: value for name, value in kernels.items()}
    by_name = read_labelled(given, dict.fromkeys(spelt.values(), _open_kernel))
    for name in spelt.values():
        if labels := by_name[name].row_labels:
            by_name[name] = replace(by_name[name], row_labels=replace(labels, square=True))

    remarks = Remarks(quiet=arguments.several)
    paired = pair_rows(by_name, "endog", arguments.join, remarks)
    rows = len(paired.index if paired.shared is None else paired.shared)
    memory.require(
        8 * rows**2 * (3 + 2 * len(kernels)), f"Factoring {rows:,} x {rows:,}", "Use fewer rows."
    )
    factors = {}
    originals = []
    for name, value in kernels.items():
        read = paired.arguments[spelt[name]].select(paired.shared)
        whole = np.asarray(containers.loaded(read.values))
        chosen = read.rows
        matrix = _real(whole if chosen is None else whole[np.ix_(chosen, chosen)], read.name)
        recorded = attrs.recall_n_predictors(value)
        factors[name] = factor_kernel(
            matrix, spelt[name], intercept, arguments.missing.predictors, sizes[name], recorded
        )
        samples = KernelColumns(
            name if several else None,
            read.row_labels.index if read.row_labels else paired.index,
            read.row_labels is not None,
            np.arange(rows) if chosen is None else chosen,
        )
        originals.append(GivenKernel(samples, whole, factors[name].means))

    columns = [each.columns for each in factors.values()]
    widths = [each.shape[1] for each in columns]
    names = [f"{name}[{j + 1}]" for name, w in zip(factors, widths, strict=True) for j in range(w)]
    table = views.matrix_table(np.hstack(columns) if several else columns[0])
    exog = Labelled("exog", table, names, True, None)
    if several:
        arguments = replace(arguments, components=np.repeat(list(factors), widths))
    assumed = {name: each.d for name, each in factors.items() if each.assumed}
    of_column = np.repeat(np.arange(len(factors)), widths)
    counts = np.array([each.d for each in factors.values()])
    origin = Kernels(counts, of_column, bool(assumed), originals)
    inputs = inputs_of(paired, exog, arguments, small, remarks, origin)
    for each in factors.values():
        if each.note:
            inputs.remarks.add(each.note, None)
    if assumed:
        whose = f" for {listing(assumed)}" if several else ""
        inputs.remarks.add(
            f"n_predictors was not given, so d = {listing(assumed.values(), quote=False)} is "
            f"assumed{whose}. That is the cautious case for the ridge path and the checks. "
            "Estimates by moments and REML do not depend on it.",
            None,
        )
    return inputs


def _sizes(given: Any, names: list[str], several: bool) -> dict[str, int | None]:
    given = given.to_dict() if isinstance(given, pd.Series) else given
    if given is not None and not isinstance(given, Mapping) and len(names) == 1:
        given = {names[0]: given}
    if given is not None and not (
        isinstance(given, Mapping) and set(map(str, given)) <= set(names)
    ):
        form = f"a dict with keys among {listing(names, 8)}" if several else "a whole number"
        raise TypeError(f"n_predictors must be {form}, not {given!r}.")
    sizes = {str(k): validation.whole_number(v, "n_predictors") for k, v in (given or {}).items()}
    return {name: sizes.get(name) for name in names}


def _with_ids(value: Any, name: str) -> Any:
    """A labelled kernel as a frame, with its ids in the index and its columns in their order."""
    if containers.kind(value) in ("polars frame", "arrow table", "dask frame", "xarray", "anndata"):
        value = containers.loaded(value)
    if not isinstance(value, pd.DataFrame):
        return value
    if value.shape[1] == len(value) + 1 and is_default(value.index):
        # As read_csv leaves a file with ids on both sides.
        ids = pd.Index(value.iloc[:, 0])
        if _order(ids, value.columns[1:]) is not None:
            value = value.iloc[:, 1:].set_axis(ids)
    if value.shape[0] != value.shape[1]:
        return value
    if (order := _order(value.index, value.columns)) is not None:
        return value if (order == np.arange(len(order))).all() else value.iloc[:, order]
    if is_default(value.columns):
        return value
    if is_default(value.index):
        return value.set_axis(value.columns)
    rows, columns = (axis.to_flat_index().map(str) for axis in value.axes)
    raise ValueError(
        f"The rows and columns of {name} have different labels, such as "
        f"{listing(rows[rows != columns][:1])} and {listing(columns[rows != columns][:1])}. Select "
        f"both alike, with {name}.loc[ids, ids]. If they are only spelt differently, as R "
        f"leaves them, write {name}.columns = {name}.index."
    )


def _order(index: pd.Index, columns: pd.Index) -> Array | None:
    """The position of each row's column, if the two have the same labels."""
    rows, columns = comparable(RowLabels("index", index), RowLabels("columns", columns))
    if rows.equals(columns):
        return np.arange(len(rows))
    is_permuted = rows.is_unique and columns.is_unique and rows.isin(columns).all()
    return columns.get_indexer(rows) if is_permuted else None


def _open_kernel(value: Any, kind: Kind, name: str) -> Opened:
    """Check a kernel's shape. It is loaded only once its rows are known, and there is room."""
    if not hasattr(value, "shape"):
        value = _real(value, name)
    if len(value.shape) != 2 or value.shape[0] != value.shape[1]:
        raise ValueError(
            f"{name} has shape {value.shape}, and must be square. Select its rows and columns "
            "alike, with .loc[ids, ids]. For predictors, call HighDimOLS(endog, exog)."
        )
    return value, [], False


def _real(value: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be a matrix of real numbers ({error}). Read a file with "
            "hdvar.io.read_grm, and keep any ids in the index."
        ) from error


def factor_kernel(
    matrix: Array, name: str, intercept: bool, missing: str, d: int | None, recorded: int | None
) -> _Factor:
    """L, of shape (rows, rank), with LLᵀ = K once K is centred. A missing row is NaN.

    Without `d`, or the number that its file `recorded`, a kernel of full rank gets ten times the
    larger of n and the d that uncorrelated predictors would need to spread its eigenvalues as
    they are.
    """
    present = _present_rows(matrix, name, missing)
    work = matrix[np.ix_(present, present)]
    _symmetrize(work, name)
    first = _first_equal_rows(work)
    size = np.abs(np.diag(work)).mean()
    means = np.full(len(matrix), np.nan)
    means[present] = work.mean(axis=0)
    if intercept:
        work -= means[present]
        work -= work.mean(axis=1)[:, None]
    mean_eigenvalue = np.trace(work) / len(work)
    if not mean_eigenvalue > 1e-13 * size:
        raise ValueError(
            f"{name} is constant or far from semidefinite: the mean of its eigenvalues is "
            f"{mean_eigenvalue:.3g}. Pass similarities such as Z @ Z.T, and not distances."
        )
    work /= mean_eigenvalue
    columns = _by_cholesky(work)
    note = None
    if columns is None:
        columns, note = _by_eigenvalues(work, name)
    rank = columns.shape[1]
    distinct = len(np.unique(first))
    if d is None and recorded and (recorded >= rank or note):
        d = recorded
    if d is not None and d < rank and not note:
        raise ValueError(
            f"{name} has rank {rank:,}, so it comes from at least that many predictors, and not "
            f"{d:,}. Correct n_predictors, or leave it out."
        )
    # A kernel of low rank shows how many directions its predictors have.
    assumed = d is None and (
        rank > _FULL_RANK_SHARE * (distinct - 1) and 2 * distinct > len(work) or bool(note)
    )
    if assumed:
        n = len(work)
        eigenvalue_variance = max(np.einsum("ij,ij", work, work) / n - 1, 1e-6)
        d = _CAUTIOUS_PREDICTORS * max(n, round(n / eigenvalue_variance))
    whole = np.full((len(matrix), rank), np.nan, order="F")
    whole[present] = columns[first] * mean_eigenvalue**0.5
    return _Factor(whole, d or rank, assumed, note, means)


def _present_rows(matrix: Array, name: str, missing: str) -> Array:
    bad = ~np.isfinite(matrix)
    absent = np.isnan(np.diag(matrix))
    if (stray := np.argwhere(bad & ~absent & ~absent[:, None])).size:
        i, j = stray[0]
        raise ValueError(
            f"{name} has {len(stray):,} missing or infinite entries, the first in row {i} and "
            f"column {j}, counting from 0. Leave out one row of each such pair."
        )
    if absent.all() or (absent.any() and missing == "raise"):
        raise MissingValuesError(
            f"{name} is missing (NaN) for {absent.sum():,} of its {len(absent):,} rows. Pass "
            'missing="drop" to leave those out.'
        )
    return np.flatnonzero(~absent)


def _symmetrize(work: Array, name: str) -> None:
    """Replace K by (K + Kᵀ)/2, if it differs only by rounding."""
    gaps = np.abs(work - work.T)
    if gaps.max() > 10 * _FILE_ROUNDING * np.abs(np.diag(work)).mean():
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ValueError(
            f"{name} is not symmetric: entry ({i}, {j}) is {work[i, j]:.4g}, and ({j}, {i}) is "
            f"{work[j, i]:.4g}. Put its rows and columns in one order, and fill in both triangles."
        )
    np.add(work, work.T, out=gaps)
    np.multiply(gaps, 0.5, out=work)


def _first_equal_rows(work: Array) -> Array:
    """The first row that equals each, so that cross-validation leaves those out together."""
    diagonal = np.diag(work)
    distances = np.abs(diagonal + diagonal[:, None] - 2 * work)
    return np.argmax(distances <= _EXACT * np.median(distances[:64]), axis=1)


def _by_cholesky(work: Array) -> Array | None:
    """L by pivoted Cholesky, ten times cheaper than eigenvalues. None if LLᵀ is not K."""
    lower, pivots, rank, _ = lapack.dpstrf(work, tol=_EXACT, lower=1)
    columns = np.empty((len(work), rank))
    columns[pivots - 1] = np.tril(lower[:, :rank])
    rest = pivots[rank:] - 1
    if len(rest):
        error = work[np.ix_(rest, rest)] - blas.dgemm(1.0, columns[rest], columns[rest], trans_b=1)
        if np.abs(error).max() > 100 * _EXACT:
            return None
    return columns


def _by_eigenvalues(work: Array, name: str) -> tuple[Array, str | None]:
    """L = U√Λ over the positive eigenvalues, and a note if the others are beyond rounding."""
    driver = "evd" if len(work) <= numerics.WIDEST_DIVIDE_AND_CONQUER else "evr"
    values, vectors = linalg.eigh(work, driver=driver, check_finite=False)
    least = -values[0]
    mass = -values[values < 0].sum() / len(values)
    if least > _MOST_NEGATIVE or mass > _MOST_NEGATIVE_MASS:
        raise ValueError(
            f"{name} is far from positive semidefinite: its least eigenvalue is {-least:.3g} times "
            f"their mean, and the negative ones make up {mass:.1%} of their sum. Pass similarities "
            "such as Z @ Z.T, with no entries set to zero, or pass the predictors themselves."
        )
    # Rounding scatters the eigenvalues of a null space to both sides of zero.
    kept = values > (2 * least if least < _FILE_ROUNDING else 0) + _EXACT
    note = (
        f"{name} is slightly indefinite, as missing calls make it: its least eigenvalue is "
        f"{-least:.3g} times their mean. The negative ones were set to zero."
    )
    return vectors[:, kept] * np.sqrt(values[kept]), None if least < _FILE_ROUNDING else note
