"""What was decided about a fit's algebra before it began. `choice` makes each such decision."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal

import numpy as np

from hdvar._support.numerics import Array
from hdvar.solvers.statistics import Spectrum

# The costliest thing that a fit computes: passes over X, the Gram matrix, or its eigenvalues.
# A "likelihood" comes from Henderson's equations where they are much the cheaper way.
Needs = Literal["passes", "gram", "likelihood", "spectrum"]
Work = Literal[
    "gram",  # the Gram matrix, and so least squares
    "solves",  # REML's likelihood, ridge regression and its leave-one-out residuals
    "spectrum",
    "eigenbasis",  # the spectrum, with each covariate's place in it
    "checks",  # the solves and the spectrum, with the other methods' estimates
    "decompositions",  # of further Gram matrices, such as those of some components
    "decorrelation",  # the spectrum again, for each of several correlations of the noise
    "coefficient covariance",  # as a matrix that is small, and holds no rows
]
# From a spectrum and `least_component_eigenvalue`, to some estimates and how far they may move.
# Without the latter, they are REML's alone.
StoppingRule = Callable[[Spectrum, float | None], Array]
# The study `randomized` measures what these leave in the estimates.
# Beside an outcome, 15 make a block of 16, which is what the kernels for packed calls take.
HUTCHINSON_PROBES = 64
LANCZOS_PROBES = 15
# With this many rows for each predictor, leverages are small and residuals are nearly the noise.
VERY_TALL = 20
# A convention: with fewer residual degrees of freedom, least squares says too little of σ².
FEWEST_RESIDUAL_DF = 10


class Cost(IntEnum):
    """What some work would add to a fit. Only AT_HAND depends on earlier calls."""

    INCLUDED = 0  # The fit does it in any case.
    CHEAP = 1  # It is quick enough to be done unasked.
    AT_HAND = 2  # It is not, but its costly part happens to have been computed.
    COSTLY = 3


@dataclass(frozen=True)
class Probes:
    count: int
    seed: Any

    @cached_property
    def with_whole_seed(self) -> "Probes":
        """These probes with a seed that repeats them. A generator is asked for one, once."""
        if isinstance(self.seed, int):
            return self
        if isinstance(self.seed, np.integer):
            return Probes(self.count, int(self.seed))
        return Probes(self.count, int(np.random.default_rng(self.seed).integers(2**31)))


@dataclass(frozen=True)
class Route:
    """The decisions, which the problems made from a fit's own by reweighting or whitening share."""

    includes: Needs
    probes: Probes | None  # None if nothing is random
    is_cheap_to_decompose: bool  # whether the Gram matrix may be decomposed unasked
    has_many_levels: bool  # whether Henderson's equations give the exact likelihood most quickly
    has_quick_gram: bool  # whether even a randomized fit may form that matrix unasked
    has_small_kernels: bool  # whether forming the components' kernels is quicker than probing them
    has_rough_path: bool = False  # whether the ridge path only serves checks, and may stop sooner
