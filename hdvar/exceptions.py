"""The errors and warnings that hdvar raises."""

import os
import sys
import warnings
from dataclasses import dataclass, field
from types import FrameType

from hdvar._support.messages import listing
from hdvar._support.numerics import LARGEST, SMALLEST

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class AssumptionWarning(UserWarning):
    """The data contradict an assumption of the method, so its estimate may be wrong."""


class OversamplingWarning(AssumptionWarning):
    """A sample has more cases than its population, which the method does not allow for."""


class MissingValueWarning(UserWarning):
    """Missing values cost more rows than one would expect."""


class DesignWarning(UserWarning):
    """A column or row looks as if it should not be in the model."""


class FormulaError(ValueError):
    """A formula cannot be read, or cannot be evaluated on the data."""


class TooLargeError(ValueError):
    """The work would not fit in memory, and was not started."""


class MissingValuesError(ValueError):
    """Values are missing, and the model was told to refuse that."""


class NotIdentifiedError(ValueError):
    """This method cannot tell signal from noise on these data."""


class ChangedError(ValueError):
    """X was edited under a model."""


# Of several outcomes, these are no one's own fault.
GENERAL_ERRORS = (ChangedError, MissingValuesError, TooLargeError)
# What reading X again may raise, long after a fit: it may have been edited, deleted or closed. An
# extra that nobody asked for must not cost a summary or a saved file.
LATE_ERRORS = (ValueError, OSError, RuntimeError)


def changed_error() -> ValueError:
    return ChangedError(
        "The data were changed in place after this model was built. It reads them without "
        "copying, so build the model again, or give it a copy."
    )


def infinite_error(where: str) -> ValueError:
    return ValueError(
        f"Infinite values in {where}. Remove those rows, or replace the values "
        "by NaN to treat them as missing; a logarithm of zero is a common cause."
    )


def range_error(labels: list[str]) -> ValueError:
    return ValueError(
        f"The values of {listing(labels)} are too large or too small to square in double "
        f"precision. Change their units to lie between {SMALLEST:g} and {LARGEST:g}."
    )


def kernel_error(purpose: str) -> ValueError:
    return ValueError(
        f"{purpose} needs the predictors themselves, and this model has only their kernel. "
        "Build it from them, with HighDimOLS(endog, exog)."
    )


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into hdvar, however deep the call has gone."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and _is_internal(frame.f_code.co_filename):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(filename: str) -> bool:
    # cached_property and contextmanager put frames of their own between ours.
    return filename.startswith(_PACKAGE_FOLDER) or filename.endswith(
        (os.sep + "functools.py", os.sep + "contextlib.py")
    )


@dataclass(frozen=True)
class Remark:
    message: str
    category: type[Warning] | None  # None for one that only the summary shows


@dataclass
class Remarks:
    """What is said of the data. Each is raised once as a warning, and repeated in the summary."""

    quiet: bool = False  # whether the warnings are left to the caller
    made: list[Remark] = field(default_factory=list)

    def add(self, message: str, category: type[Warning] | None = DesignWarning) -> None:
        if (remark := Remark(message, category)) not in self.made:
            if category and not self.quiet:
                warn(message, category)
            self.made.append(remark)
