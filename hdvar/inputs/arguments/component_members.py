"""The ways to name a component's columns: labels, positions, slices and masks."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import validation
from hdvar._support.messages import listing
from hdvar.containers import containers, selection
from hdvar.containers.row_labels import is_default
from hdvar.exceptions import DesignWarning, warn
from hdvar.formula.labels import is_number
from hdvar.inputs.design_info import ColumnLabels


def resolved(
    components: Any, columns: ColumnLabels | None, known: Sequence[str] | None = None
) -> Any:
    """The argument in a plain form: a dict of right-hand sides or lists, a Series, or a list.

    Masks, slices and positions refer to `columns`, and become their labels. With a formula, `known`
    has every label, and a mask may also name those.
    """
    if components is None:
        return None
    if isinstance(components, Mapping):
        return {k: _members(each, k, columns, known) for k, each in components.items()}
    loaded = containers.loaded(components)
    if isinstance(loaded, str) or not np.iterable(loaded):
        raise TypeError(
            "components must be a dict of named sets, or a Series or list with each column's "
            f"component, not {components!r}."
        )
    values, is_labelled = selection.entries(loaded)
    if known and columns and len(values) == len(columns.labels):
        names_them = set(map(str, values.index)) == set(columns.labels)
        if not is_labelled or (is_default(values.index) and not names_them):
            return values.set_axis(columns.labels)
    return values if is_labelled else values.tolist()


def _members(
    members: Any, name: Any, columns: ColumnLabels | None, known: Sequence[str] | None
) -> Any:
    what = f"The component {name!r}"
    if isinstance(members, slice) and columns:
        return _sliced(members, columns, what)
    members = containers.loaded(members)
    if known and (isinstance(members, str) or not np.iterable(members)):
        return members
    values, is_labelled = selection.entries(members)
    if selection.is_mask(values, what):
        return _masked(values, is_labelled, columns, known, what)
    items = values.tolist()
    are_whole = all(isinstance(item, Integral) for item in items)
    if columns is None or (known and not are_whole):
        return items
    labels = columns.labels
    texts = list(map(str, items))
    present = set(labels)
    d = len(labels)
    in_range = [isinstance(item, Integral) and -d <= int(item) < d for item in items]
    # Whole numbers are labels only if all of them are, as for a frame with numbered columns.
    if present.issuperset(texts):
        are_labels = isinstance(members, pd.Index)
        if all(in_range) and not are_labels and {labels[j] for j in items} != set(texts):
            _warn_of_either(what, "labels")
        return texts
    for item, text, is_position in zip(items, texts, in_range, strict=True):
        if not (is_position or text in present):
            raise ValueError(
                f"{what} names {item!r}, which is no column of {'predictors' if known else 'exog'}."
                f"{validation.suggestion(item, labels[:1000])} Give labels, positions from 0, or "
                "a mask." + ("" if known else " Right-hand sides need from_formula.")
            )
    if are_whole and _among_labels(items, labels):
        _warn_of_either(what, "positions")
    return [labels[k] if is_place else str(k) for k, is_place in zip(items, in_range, strict=True)]


def _sliced(part: slice, columns: ColumnLabels, what: str) -> list[str]:
    """The labels in a slice. Numbers are positions, and text names both ends, as in .loc."""
    labels = columns.labels
    ends = [end for end in (part.start, part.stop) if end is not None]
    if all(isinstance(end, Integral) for end in ends):
        if _among_labels(ends, labels):
            _warn_of_either(what, "positions")
        return labels[part]
    if absent := [end for end in map(str, ends) if end not in labels]:
        raise ValueError(
            f"{what} is a slice to or from {listing(absent)}, which is no column of the "
            "predictors. Give two of their labels, or a mask."
        )
    start = 0 if part.start is None else labels.index(str(part.start))
    stop = len(labels) if part.stop is None else labels.index(str(part.stop)) + 1
    return labels[start:stop][:: part.step]


def _among_labels(numbers: list[Any], labels: list[str]) -> bool:
    """Whether these lie within the range of labels that are numbers too, such as wavelengths."""
    if not (numbers and all(map(is_number, labels))):
        return False
    values = np.array(labels, dtype=float)
    step = np.ptp(values) / max(len(values) - 1, 1)
    is_inside = values.min() - step <= min(numbers) and max(numbers) <= values.max() + step
    return bool(is_inside and (values != np.arange(len(values))).any())


def _warn_of_either(what: str, taken: str) -> None:
    warn(
        f"{what} is given by whole numbers, which could be labels of the predictors or their "
        f"positions. They were taken as {taken}. To leave no doubt, pass a mask, such as "
        "exog.columns.astype(float) < 1000, or some of exog.columns itself.",
        DesignWarning,
    )


def _masked(
    mask: pd.Series,
    is_labelled: bool,
    columns: ColumnLabels | None,
    known: Sequence[str] | None,
    what: str,
) -> list[str]:
    labels = columns.labels if columns else []
    names = list(map(str, mask.index))
    targets = set(known or labels)
    # Whole numbers in their order are row numbers, or what a filter has left of those.
    are_whole = mask.index.dtype.kind in "iu" and not targets.issuperset(names)
    is_numbered = are_whole and mask.index.name is None and mask.index.is_monotonic_increasing
    can_name = columns is None or columns.are_own or are_whole or not targets.isdisjoint(names)
    if is_labelled and can_name and not is_numbered:
        lacking = set(labels).difference(names) if targets.isdisjoint(names) or not known else ()
        if len(set(names)) < len(names) or lacking or targets.isdisjoint(names):
            raise ValueError(
                f"{what} is a mask whose index does not name each predictor once"
                + (f": it lacks {listing(sorted(lacking), 2)}" if lacking else "")
                + ". Index it by their labels, or pass mask.index[mask] to name its members."
            )
        return [names[j] for j in selection.chosen(mask) if names[j] in targets]
    if columns is None:
        raise TypeError(
            f"{what} is a mask without labels, and a formula's columns have no set order. Pass a "
            "Series that is indexed by their labels, or the labels themselves."
        )
    if len(mask) != len(labels):
        raise ValueError(f"{what} is a mask with {len(mask):,} entries. Give it {len(labels):,}.")
    return [labels[j] for j in selection.chosen(mask)]
