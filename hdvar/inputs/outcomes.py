"""A Dataset for each of several outcomes. Those with the same gaps share all but the outcome."""

from dataclasses import replace

import numpy as np

from hdvar._support import memory
from hdvar._support.messages import counted
from hdvar._support.numerics import Array
from hdvar._support.validation import require_rows
from hdvar.exceptions import MissingValuesError, Remarks, TooLargeError
from hdvar.formula.column_types import as_numbers
from hdvar.inputs.assembly import ModelInputs, assemble
from hdvar.inputs.dataset import Dataset

# As measured. Each distinct pattern of gaps has a scan of X, and masks, of its own.
_BYTES_PER_ENTRY = 26
_BYTES_PER_FIT = 20_000
_PATTERN_BYTES_PER_ROW = 80
_PATTERN_BYTES_PER_COLUMN = 130


def assemble_each(inputs: ModelInputs) -> dict[str, Dataset | Exception]:
    """A Dataset for each outcome, or else the error that says why it cannot be used."""
    formula = inputs.formula
    missing = inputs.arguments.missing.outcome
    _require_room(inputs)
    datasets: dict[str, Dataset | Exception] = {}
    by_gaps: dict[bytes, tuple[str, Dataset | Exception]] = {}
    for factor in formula.outcomes:
        name = formula.name(factor)
        try:
            is_column = factor not in formula.expressions
            numbers = as_numbers(inputs.evaluator.columns[factor], name) if is_column else None
            if numbers is not None and missing != "raise":
                require_rows(int(np.sum(~np.isnan(numbers))), int(formula.intercept))
        except (ValueError, TypeError) as error:
            datasets[name] = error
            continue
        gaps = None if numbers is None else np.packbits(np.isnan(numbers)).tobytes()
        if numbers is None or gaps not in by_gaps:
            datasets[name] = assemble_one(inputs, factor)
            if gaps is not None:
                by_gaps[gaps] = name, datasets[name]
            continue
        model_name, model = by_gaps[gaps]
        if isinstance(model, Dataset):
            datasets[name] = _with_outcome(model, model_name, name, numbers)
        else:
            datasets[name] = (
                assemble_one(inputs, factor) if repr(model_name) in str(model) else model
            )
    return datasets


def _require_room(inputs: ModelInputs) -> None:
    rows, d = inputs.table.shape
    outcomes = inputs.formula.outcomes

    def size(patterns: int) -> int:
        each = _PATTERN_BYTES_PER_ROW * rows + _PATTERN_BYTES_PER_COLUMN * d
        return len(outcomes) * (_BYTES_PER_ENTRY * rows + _BYTES_PER_FIT) + patterns * each

    if not memory.fits(size(len(outcomes))):
        gaps = (np.any([*inputs.evaluator.gaps(each).values()], axis=0) for each in outcomes)
        patterns = len({np.packbits(each).tobytes() for each in gaps})
        memory.require(
            size(patterns),
            f"Fitting {len(outcomes):,} outcomes with {counted(patterns, 'pattern')} of gaps",
            "Fit fewer outcomes at a time.",
        )


def assemble_one(
    inputs: ModelInputs, factor: int, rows: Array | None = None
) -> Dataset | Exception:
    """One outcome's Dataset, or its error. `rows` masks those that may be used."""
    formula = replace(inputs.formula, outcome=factor, outcomes=[factor])
    evaluator = inputs.evaluator.without(set(inputs.formula.outcomes) - {factor})
    remarks = Remarks(quiet=True, made=list(inputs.remarks.made))
    try:
        return assemble(
            replace(inputs, formula=formula, evaluator=evaluator, remarks=remarks), rows
        )
    except (MissingValuesError, TooLargeError):
        raise
    except (ValueError, TypeError) as error:
        return error


def _with_outcome(model: Dataset, model_name: str, name: str, numbers: Array) -> Dataset:
    origin = model.origin
    values = numbers[origin.mask.keep]
    mask = origin.mask.renamed(model_name, name)
    loaded = {name: values} | {k: v for k, v in origin.loaded.items() if k != model_name}
    sources = origin.outcome - {model_name} | {name}
    old = origin.mask.loss()
    new = mask.loss()
    return replace(
        model,
        outcome=values - model.offset if np.ndim(model.offset) else values,
        outcome_name=name + model.outcome_name.removeprefix(model_name),
        origin=replace(origin, loaded=loaded, outcome=sources, mask=mask),
        remarks=tuple(new if new and remark == old else remark for remark in model.remarks),
    )
