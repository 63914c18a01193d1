"""Reading a model that is given as arrays or frames, with no formula."""

from typing import Any

import pandas as pd

from hdvar.exceptions import Remarks
from hdvar.formula.evaluation import Evaluator
from hdvar.formula.labels import is_number
from hdvar.formula.parser import Formula
from hdvar.inputs.arguments import Arguments
from hdvar.inputs.assembly import Parts
from hdvar.inputs.containers import Labelled, numeric_table, read_labelled, shared_index
from hdvar.inputs.dataset import Kernels
from hdvar.tables import containers
from hdvar.tables.row_labels import is_default, mismatch


def read_arrays(endog: Any, exog: Any, arguments: Arguments) -> Parts:
    small = small_arguments(endog, arguments)
    found = read_labelled({"exog": exog} | small)
    require_same_length(found)
    index = shared_index(list(found.values()), found["endog"].shape[0])
    return parts_of(found, index, arguments, small)


def small_arguments(endog: Any, arguments: Arguments) -> dict[str, Any]:
    """Those that have a value for each row, and are loaded."""
    if isinstance(endog, str):
        raise TypeError(
            "endog is text, and must be an array. For a formula, call HighDimOLS.from_formula."
        )
    covariates = {} if arguments.covariates is None else {"covariates": arguments.covariates}
    for name, value in (covariates | arguments.by_row).items():
        if isinstance(value, str):
            raise TypeError(
                f"Without a formula, {name} must be an array. To name columns, call "
                "HighDimOLS.from_formula."
            )
    return {"endog": endog} | covariates | arguments.by_row


def parts_of(
    found: dict[str, Labelled],
    index: pd.Index,
    arguments: Arguments,
    originals: dict[str, Any],
    kernels: Kernels | None = None,
) -> Parts:
    """Arguments whose rows are known to match get a formula for their outcomes and covariates."""
    endog, exog, count = found["endog"], found["exog"], found["endog"].shape[1]
    if count == 0 or (count > 1 and not arguments.several):
        raise ValueError(
            f"endog has shape {endog.shape}, but HighDimOLS has one outcome. For several, use "
            "HighDimMultiOLS. Check that the arguments are in the order (endog, exog)."
        )
    by_row = {name: found[name].only_column() for name in arguments.by_row}
    variables = [found[name] for name in ("endog", "covariates") if name in found]
    names = [label for each in variables for label in each.columns]
    labels = [] if kernels else exog.columns  # A kernel's factor holds no codes.
    codes = arguments.codes.for_columns(names, by_position=labels)
    columns = (column for each in variables for column in each.split())
    loaded = dict(enumerate(map(codes.decoded, columns, names)))

    terms: list[tuple[int, ...]] = [(j,) for j in range(count, len(names))]
    formula = Formula(0, list(range(count)), [], [], terms, arguments.intercept, [], names, {})
    return Parts(
        arguments=arguments,
        formula=formula,
        evaluator=Evaluator(formula, set(loaded), loaded, index),
        table=codes.masking(numeric_table(exog.values, exog.columns, codes), labels),
        labels=exog.columns,
        by_label=exog.has_labels,
        plain=[],
        by_row=by_row,
        codes=codes,
        remarks=Remarks(quiet=arguments.several),
        watched=[value for value in originals.values() if not containers.is_dask(value)],
        kernels=kernels,
    )


def require_same_length(found: dict[str, Labelled]) -> None:
    endog = found["endog"]
    for other in found.values():
        if other.shape[0] != endog.shape[0]:
            cause = _misread_header(endog, other) or _transposed(endog, other)
            raise ValueError(
                f"endog has {endog.shape[0]:,} rows and {other.name} has {other.shape[0]:,}. "
                f"{cause or _by_label(endog, other)}"
            )


def _misread_header(*pair: Labelled) -> str | None:
    short, long = sorted(pair, key=lambda each: each.shape[0])
    if long.shape[0] - short.shape[0] != 1:
        return None
    label = next(iter(getattr(short.values, "columns", ())), None)
    if isinstance(label, str) and is_number(label):
        return (
            f"The label {label!r} of {short.name} looks like a value, so its file may have no "
            "header. Read it with header=None."
        )
    if isinstance(long.values, pd.DataFrame) and is_default(long.values.columns):
        first, second = (long.values.iloc[i : i + 1, -1].tolist() for i in (0, 1))
        if not any(map(is_number, first)) and all(map(is_number, second)):
            return (
                f"The first row of {long.name} is text, so a header may have been read as data. "
                "Read its file with header=0."
            )
    return None


def _transposed(endog: Labelled, other: Labelled) -> str | None:
    rows, name, values = endog.shape[0], other.name, other.values
    has_names = isinstance(values, pd.DataFrame) and values.dtypes.iloc[0].kind == "O"
    if has_names and other.shape[1] == rows + 1:
        label = values.columns[0]
        return (
            f"{name} has a column for each observation, after the names in {label!r}, and "
            f"needs transposing. Pass {name}.set_index({label!r}).T."
        )
    if other.shape[1] == rows:
        return f"{name} has a column for each observation, and needs transposing. Pass {name}.T."
    if endog.shape == (1, other.shape[0]):
        return "endog is a row, and needs transposing. Pass endog.T."
    return None


def _by_label(endog: Labelled, other: Labelled) -> str:
    mine, theirs = endog.row_labels, other.row_labels
    # Row numbers that stop at different places do not say which rows are the extra ones.
    if mine and theirs and not (is_default(mine.index) and is_default(theirs.index)):
        return (mismatch(mine, theirs) if other.name == "exog" else mismatch(theirs, mine)) or ""
    return "Give both one row for each observation."
