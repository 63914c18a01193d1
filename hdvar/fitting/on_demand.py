"""Results that are computed when they are first asked for. `store.Fit` declares each, once.

A declaration gives the computation, says when that is cheap, and has a codec. What is saved, what
is loaded, what outlives `remove_data` and what is said of a result that is lacking follow from it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar, overload

from hdvar._support import memory, progress_bars
from hdvar.codecs.blocks import Codec
from hdvar.exceptions import LATE_ERRORS, TooLargeError
from hdvar.solvers.route import Cost, Work
from hdvar.solvers.solver import Solver

T = TypeVar("T")

FEW_OUTCOMES = 32


@dataclass(frozen=True)
class Budget:
    """How much may be computed unasked, for a summary or for saving."""

    solver: Solver
    most: Cost
    outcomes: int | None = None  # their number, if the fit is one of several
    has_room: bool = True  # in the file, for a number for each predictor

    def affords(self, work: Work) -> bool:
        return self.solver.cost(work) <= self.most

    @property
    def is_alone(self) -> bool:
        return self.outcomes is None

    @property
    def is_one_of_few(self) -> bool:
        return (self.outcomes or 1) <= FEW_OUTCOMES


@dataclass(eq=False)
class OnDemand(Generic[T]):
    """A declaration, which on a Fit acts as a method with no arguments whose value is kept."""

    compute: Callable[[Any, Any], T]  # from the Fit and its FitData
    is_cheap: Callable[[Any, Budget], Any]
    codec: Codec  # between the value, or None, and its keys in a saved file
    request: str  # what a user writes to get it
    # Whether it names columns or samples. It then goes with the predictions, under `remove_data`.
    is_revealing: bool = False
    # For a value that refers to the data.
    without_rows: Callable[[Any, T, Budget], T] = lambda fit, value, budget: value

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, fit: None, owner: type) -> "OnDemand[T]": ...
    @overload
    def __get__(self, fit: object, owner: type) -> Callable[[], T]: ...
    def __get__(self, fit: Any, owner: type) -> Any:
        return self if fit is None else partial(fit.cached, self.name, partial(self._computed, fit))

    def _computed(self, fit: Any) -> T:
        if fit.data is None:
            raise ValueError(fit.why_no_predictions if self.is_revealing else self._lacking())
        with progress_bars.showing(fit.data.progress), memory.guard():
            return self.compute(fit, fit.data)

    def _lacking(self) -> str:
        return (
            f"This result no longer has its data, and {self.request} was not computed beforehand. "
            "That happens only on request where it is costly, as for a large or a randomized fit. "
            f"Fit again, and ask for {self.request} before saving."
        )

    def for_summary(self, fit: Any) -> T | str:
        """The value if it is known or cheap, or else why a summary leaves it out."""
        if fit.known(self.name) is None:
            if fit.data is None:
                return "not computed before the data were removed"
            if not self.is_cheap(fit, Budget(fit.data.solver, Cost.CHEAP)):
                return f"not computed at this size: ask for {self.request}"
        try:
            return getattr(fit, self.name)()
        except TooLargeError:
            return "not computed: too large for memory"
        except LATE_ERRORS:
            return f"not computed: {self.request} says why"


def on_demand(
    request: str, codec: Codec, is_cheap: Callable[[Any, Budget], Any], **options: Any
) -> Callable[[Callable[[Any, Any], T]], OnDemand[T]]:
    """Declare a method of Fit as the computation."""
    return lambda compute: OnDemand(compute, is_cheap, codec, request, **options)
