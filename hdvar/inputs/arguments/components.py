"""The `components` argument: which component each column of the design is in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing
from hdvar.containers.row_labels import is_default
from hdvar.formula.parser import Formula
from hdvar.formula.terms import Term
from hdvar.problem.problem import Components

OTHER = "other"
PREDICTORS = "predictors"


def read_components(
    components: Any, formula: Formula, labels: list[str], terms: list[Term] | None
) -> Components | None:
    """Assign each column. `terms` gives each one's term, if a formula made them."""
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
    values = list(components)
    distinct = list(dict.fromkeys(names))
    if len(values) == len(labels):
        return values
    if len(values) == len(distinct):
        return list(map(dict(zip(distinct, values, strict=True)).get, names))
    raise ValueError(
        f"components has {len(values):,} entries for {len(distinct):,} predictors. Give one for "
        "each, in their order, or pass a Series indexed by their labels."
    )
