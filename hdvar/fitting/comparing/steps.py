"""What some of a design's columns add to the others: a step of `anova`, or a term of `drop1`."""

from itertools import compress

import numpy as np

from hdvar._support import progress_bars
from hdvar._support.numerics import Array
from hdvar.dependence import noise_corr
from hdvar.exceptions import kernel_error
from hdvar.inputs.column_terms import NamedTerm
from hdvar.inputs.dataset import Dataset
from hdvar.methods import increments
from hdvar.methods.increments import Increment
from hdvar.problem.problem import Components, Design, Problem
from hdvar.solvers import choice
from hdvar.solvers.solver import Solver

_MOST_TERMS = 200  # as each costs several fits


def terms_of(dataset: Dataset, design: Design) -> list[NamedTerm]:
    """The term of each column that varies."""
    return [dataset.terms.predictor(j, dataset.labels[j]) for j in design.scan.kept]


def add_steps(given: Solver, steps: Array, names: list[str]) -> list[Increment]:
    """What each step from 1 on adds. `steps` gives each column's, and `names` each step's."""
    divided, step_of = _divided(given.design, steps, names)
    solver = choice.for_exact_fit(Problem(divided, [given.outcome], None))
    solver, back_transform = noise_corr.decorrelate(solver)
    return increments.add_in_turn(solver, back_transform.factors_for, step_of, names[1:])


def drop_each_term(dataset: Dataset, given: Solver) -> list[Increment]:
    """What each term adds to all the others. As in R, a part of an interaction is not dropped."""
    if dataset.kernels:
        raise kernel_error("drop1() without components")
    design = given.design
    terms = terms_of(dataset, design)
    is_left = design.scan.squares > 0
    dropped = dict.fromkeys(k for k in compress(terms, is_left) if not k.is_marginal)
    if len(dropped) > _MOST_TERMS:
        raise ValueError(
            f"drop1() would fit the model without each of {len(dropped):,} terms, and takes at "
            f"most {_MOST_TERMS}. Name sets of them in components=, or test each column with "
            "coefficients()."
        )
    added = []
    with progress_bars.bar(len(dropped), "Dropping each term") as bar:
        for term in dropped:
            steps = np.array([each == term for each in terms], int)
            if steps[is_left].all():  # The covariates explain any other term.
                steps[:] = 1
            added += add_steps(given, steps, ["the other terms", term.name])
            bar.update()
    return added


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
