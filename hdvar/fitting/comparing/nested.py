"""The steps of comparing nested models."""

from itertools import pairwise

import numpy as np

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.fitting.comparing import shared_rows
from hdvar.fitting.comparing.steps import add_steps, terms_of
from hdvar.fitting.store import FitData
from hdvar.methods.increments import Increment
from hdvar.problem.scan import Scan

_NOT_NESTED = "For sets of predictors that are not nested, call hdvar.difference(a, b)."


def compare_nested(models: list[FitData]) -> list[Increment]:
    """What each model adds to the one before. The largest is divided into their steps."""
    names = [listing(models[0].given.design.labels, 2, quote=False)]
    steps = np.zeros(len(models[0].given.design.labels), int)
    for number, (smaller, larger) in enumerate(pairwise(models), 1):
        _require_same_rows(smaller, larger, number)
        terms = terms_of(larger.dataset, larger.given.design)
        earlier, steps = steps, np.full(len(terms), number)
        steps[_places(smaller, larger, number)] = earlier
        added = dict.fromkeys(terms[j].name for j in np.flatnonzero(steps == number))
        name = listing(added, 2, quote=False)
        names.append(f"{name} (step {number})" if name in names[1:] else name)
    return add_steps(models[-1].given, steps, names)


def _require_same_rows(smaller: FitData, larger: FitData, number: int) -> None:
    pair = f"Models {number} and {number + 1}"
    overlap = shared_rows.overlap(smaller.dataset, larger.dataset)
    if overlap == "none":
        raise ValueError(
            f"{pair} have no rows in common, and anova is for nested models of the same rows. To "
            "compare two groups or two studies, call hdvar.difference(a, b)."
        )
    if overlap == "some" or len(smaller.dataset.outcome) != len(larger.dataset.outcome):
        raise shared_rows.partial_overlap_error(smaller.dataset, larger.dataset, pair)
    shared_rows.require_same_outcome(smaller, larger, pair)


def _places(smaller: FitData, larger: FitData, number: int) -> Array:
    """Where the smaller model's columns stand in the larger."""
    pair = f"Models {number} and {number + 1}"
    labels = np.array(smaller.given.design.labels)
    mine, theirs = smaller.given.design.scan, larger.given.design.scan
    my_sums, their_sums = _checksums(mine, mine), _checksums(theirs, mine)
    columns: dict[frozenset[str], list[int]] = {}
    for j, term in enumerate(terms_of(larger.dataset, larger.given.design)):
        columns.setdefault(term.key, []).append(j)
    # Within a term, a column is known by its values: its label depends on how that was written.
    places = np.full(len(labels), -1)
    for j, term in enumerate(terms_of(smaller.dataset, smaller.given.design)):
        if own := columns.get(term.key):
            places[j] = own.pop(int(np.argmin(np.abs(their_sums[own] - my_sums[j]))))
    if (places < 0).any():
        raise ValueError(
            f"{pair} are not nested: the second lacks {listing(labels[places < 0])}. List the "
            "models from the smallest to the largest, and write their shared terms alike. "
            f"{_NOT_NESTED}"
        )
    if len(places) == len(their_sums):
        raise ValueError(f"{pair} have the same predictors. Leave one out.")
    differ = np.abs(my_sums - their_sums[places]) > 10 * mine.tolerances
    if differ.any():
        raise ValueError(
            f"{pair} are not nested: {listing(labels[differ])} holds other values in each. Build "
            "both from the same data, with the same contrasts; columns of arrays are matched by "
            "position. "
            f"{_NOT_NESTED}"
        )
    return places


def _checksums(scan: Scan, reference: Scan) -> Array:
    """The checksums, which were taken about each column's shift, as if that were 0."""
    return scan.checksums + scan.shift * (reference.noise.intercept @ reference.probe)
