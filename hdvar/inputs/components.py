"""The `components` argument: which component each column of the design is in."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import validation
from hdvar._support.messages import listing
from hdvar.design.problem import Components
from hdvar.exceptions import DesignWarning, warn
from hdvar.formula.labels import is_number
from hdvar.formula.parser import Formula
from hdvar.formula.terms import Term
from hdvar.inputs.design_info import Columns
from hdvar.tables import containers, selection
from hdvar.tables.row_labels import is_default

OTHER, PREDICTORS = "other", "predictors"


def resolved(components: Any, columns: Columns | None, known: Sequence[str] | None = None) -> Any:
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
        is_numbered = is_default(values.index) and set(map(str, values.index)) != set(
            columns.labels
        )
        if is_numbered or not is_labelled:
            return values.set_axis(columns.labels)
    return values if is_labelled else values.tolist()


def read_components(
    components: Any, formula: Formula, labels: list[str], terms: list[Term] | None
) -> Components | None:
    """`terms` gives each column's term, if a formula made the columns."""
    if components is None and not formula.random:
        return None
    groups = [formula.random.get(term[0]) for term in terms] if terms else [None] * len(labels)
    fixed = [j for j, group in enumerate(groups) if group is None]
    owners: list[str | None] = [None] * len(labels)
    if isinstance(components, Mapping):
        order = [str(name) for name in components]
        owners = (
            list(map(formula.component_of.get, terms)) if terms else _from_dict(components, labels)
        )
    elif components is not None:
        own_terms = [terms[j] for j in fixed] if terms else None
        for j, owner in zip(
            fixed,
            _by_column(components, formula, [labels[j] for j in fixed], own_terms),
            strict=True,
        ):
            owners[j] = None if pd.isna(owner) else str(owner)
        order = list(dict.fromkeys(filter(None, owners)))
    else:
        order = []
    if empty := sorted(set(order).difference(owners)):
        raise ValueError(
            f"The component {listing(empty)} has no predictors. Give it some, or leave it out."
        )
    rest = OTHER if order else PREDICTORS
    wide = [j for j in fixed if terms and len(terms[j]) == 1 and terms[j][0] in formula.wide]
    is_divided = any(owners[j] for j in wide)
    for name, members in ((rest if is_divided else PREDICTORS, wide), (rest, fixed)):
        for j in members:
            owners[j] = owners[j] or name
    order += [name for name in (PREDICTORS, OTHER) if name in owners and name not in order]
    random = list(dict.fromkeys(filter(None, groups)))
    if clash := set(random).intersection(order):
        raise ValueError(
            f"{listing(clash)} names both a component and a random intercept. Rename the component."
        )
    place = {name: k for k, name in enumerate(order + random)}
    of_column = [place[str(group or owner)] for group, owner in zip(groups, owners, strict=True)]
    return Components(
        order + random, [False] * len(order) + [True] * len(random), np.array(of_column)
    )


def _from_dict(components: Mapping[Any, Any], labels: list[str]) -> list[str | None]:
    owners: list[str | None] = [None] * len(labels)
    position = {label: j for j, label in enumerate(labels)}
    for name, members in components.items():
        for j in map(position.__getitem__, members):
            if owners[j] not in (None, str(name)):
                raise ValueError(
                    f"{labels[j]!r} is in two components, {owners[j]!r} and {str(name)!r}. Name it "
                    "in only one."
                )
            owners[j] = str(name)
    return owners


def _members(members: Any, name: Any, columns: Columns | None, known: Sequence[str] | None) -> Any:
    what = f"The component {name!r}"
    if isinstance(members, slice) and columns:
        return _sliced(members, columns, what)
    if known and (isinstance(members, str) or not np.iterable(containers.loaded(members))):
        return members
    values, is_labelled = selection.entries(members)
    if selection.is_mask(values, what):
        return _masked(values, is_labelled, columns, known, what)
    items = values.tolist()
    are_whole = all(isinstance(item, Integral) for item in items)
    if columns is None or (known and not are_whole):
        return items
    labels, texts = columns.labels, list(map(str, items))
    present, d = set(labels), len(labels)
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
                "a mask." + " Right-hand sides need from_formula." * (not known)
            )
    if are_whole and _among_labels(items, labels):
        _warn_of_either(what, "positions")
    return [labels[k] if found else str(k) for k, found in zip(items, in_range, strict=True)]


def _sliced(part: slice, columns: Columns, what: str) -> list[str]:
    """Numbers are positions. Text names the first label and the last, as in .loc."""
    labels, ends = columns.labels, [end for end in (part.start, part.stop) if end is not None]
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
    columns: Columns | None,
    known: Sequence[str] | None,
    what: str,
) -> list[str]:
    labels, names = columns.labels if columns else [], list(map(str, mask.index))
    targets = set(known or labels)
    is_numbered = is_default(mask.index) and not targets.issuperset(names)
    can_name = columns is None or columns.are_own or not targets.isdisjoint(names)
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


def _by_column(
    components: Any, formula: Formula, labels: list[str], terms: list[Term] | None
) -> list[Any]:
    names = [":".join(map(formula.name, term)) for term in terms] if terms else labels
    if isinstance(components, pd.Series):
        by_label = dict(zip(map(str, components.index), components, strict=True))
        if not is_default(components.index) or by_label.keys() >= set(labels):
            if len(by_label) < len(components):
                raise ValueError(
                    "The index of components repeats a label. Give each predictor one entry."
                )
            if by_label.keys().isdisjoint([*labels, *names]):
                raise ValueError(
                    f"The index of components names none of the predictors, such as "
                    f"{listing(names, 2)}. "
                    "Index it by their labels, or pass a list in their order."
                )
            return [
                by_label.get(label, by_label.get(name))
                for label, name in zip(labels, names, strict=True)
            ]
    values, distinct = list(components), list(dict.fromkeys(names))
    if len(values) == len(labels):
        return values
    if len(values) == len(distinct):
        return list(map(dict(zip(distinct, values, strict=True)).get, names))
    raise ValueError(
        f"components has {len(values):,} entries for {len(distinct):,} predictors. Give one for "
        "each, in their order, or pass a Series indexed by their labels."
    )
