"""The steps of comparing nested models."""

from itertools import pairwise

import numpy as np

from hdvar._support.messages import listing
from hdvar._support.numerics import Array
from hdvar.dependence import noise_corr
from hdvar.fitting.comparing import shared_rows
from hdvar.fitting.store import FitData
from hdvar.methods import increments
from hdvar.methods.increments import Increment
from hdvar.problem.problem import Components, Design, Problem
from hdvar.solvers import choice

_NOT_NESTED = "For sets of predictors that are not nested, call hdvar.difference(a, b)."


def compare_nested(models: list[FitData]) -> list[Increment]:
    """What each model adds to the one before. The largest is divided into their steps."""
    designs = [model.given.design for model in models]
    names: list[str] = []
    for number, (smaller, larger) in enumerate(pairwise(models), 1):
        _require_same_rows(smaller, larger, number)
        places = _places(smaller.given.design, larger.given.design, number)
        names.append(_step_name(np.delete(larger.given.design.labels, places), names))
    steps = np.full(len(designs[-1].labels), len(models) - 1)
    for step in reversed(range(len(models) - 1)):
        steps[_places(designs[step], designs[-1], step + 1)] = step

    first = listing(designs[0].labels, 2, quote=False)
    divided, step_of = _divided(designs[-1], steps, [first, *names])
    solver = choice.for_exact_fit(Problem(divided, [models[-1].given.outcome], None))
    solver, back_transform = noise_corr.decorrelate(solver)
    return increments.add_in_turn(solver, back_transform.factors_for, step_of, names)


def _divided(design: Design, steps: Array, names: list[str]) -> tuple[Design, Array]:
    """The design with a component for each step within each of its own, and the step of each."""
    own = design.components or Components([""], [False], design.component_of)
    cells, of_column = np.unique(steps * len(own.names) + own.of_column, return_inverse=True)
    step_of, component_of = np.divmod(cells, len(own.names))
    labels = [
        own.names[c] if own.random[c] else f"{names[s]} {own.names[c]}".strip()
        for s, c in zip(step_of, component_of, strict=True)
    ]
    components = Components(labels, [own.random[c] for c in component_of], of_column)
    return design.with_components(components)[0], step_of


def _step_name(added: Array, earlier: list[str]) -> str:
    name = listing(dict.fromkeys(label.split("[")[0] for label in added), 2, quote=False)
    return f"{name} (step {len(earlier) + 1})" if name in earlier else name


def _require_same_rows(smaller: FitData, larger: FitData, number: int) -> None:
    pair = f"Models {number} and {number + 1}"
    overlap = shared_rows.overlap(smaller.dataset, larger.dataset)
    if overlap == "none":
        raise ValueError(
            f"{pair} have no rows in common, and anova is for nested models of the same rows. To "
            "compare two groups or two studies, call hdvar.difference(a, b)."
        )
    if overlap == "some":
        raise shared_rows.partial_overlap_error(smaller.dataset, larger.dataset, pair)
    shared_rows.require_same_outcome(smaller, larger, pair)


def _places(smaller: Design, larger: Design, number: int) -> Array:
    """Where the smaller model's columns stand in the larger."""
    pair = f"Models {number} and {number + 1}"
    labels = np.array(smaller.labels)
    position = {label: j for j, label in enumerate(larger.labels)}
    places = np.array([position.get(label, -1) for label in labels])
    if (places < 0).any():
        raise ValueError(
            f"{pair} are not nested: the second lacks {listing(labels[places < 0])}. List the "
            "models from the smallest to the largest, and write their shared terms alike. "
            f"{_NOT_NESTED}"
        )
    if len(places) == len(position):
        raise ValueError(f"{pair} have the same predictors. Leave one out.")
    mine, theirs = smaller.scan, larger.scan.subset(places)
    # The checksums were taken about each scan's own shift.
    moved = (mine.shift - theirs.shift) * (mine.noise.intercept @ mine.probe)
    differ = np.abs(mine.checksums + moved - theirs.checksums) > 10 * mine.tolerances
    if differ.any():
        raise ValueError(
            f"{pair} are not nested: {listing(labels[differ])} holds other values in each. Build "
            "both from the same data; columns of arrays are matched by position. "
            f"{_NOT_NESTED}"
        )
    return places
