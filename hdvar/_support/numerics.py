"""The type of an array, and the limits of double precision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
# A spread this small beside the mean is rounding error, as between 0.1 + 0.2 and 0.3.
CONSTANT_BELOW = 2 * EPSILON
# Squares of anything outside this range do not survive summation in float64.
SMALLEST, LARGEST = 1e-140, 1e140

# LAPACK counts its workspace in 32 bits, and divide and conquer needs up to 2n² + 6n + 1 entries.
WIDEST_DIVIDE_AND_CONQUER = 32_766


def rank_tolerance(*shape: int) -> float:
    """The size of rounding error in a factorization of columns of unit length."""
    return 32 * EPSILON * max(shape) ** 0.5
