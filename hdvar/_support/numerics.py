"""The type of an array, the limits of double precision, and a product by SciPy's BLAS."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

Array = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
# A spread this small beside the mean is rounding error, as between 0.1 + 0.2 and 0.3.
CONSTANT_BELOW = 2 * EPSILON
# Squares of anything outside this range do not survive summation in float64.
SMALLEST = 1e-140
LARGEST = 1e140

# LAPACK counts its workspace in 32 bits, and divide and conquer needs up to 2n² + 6n + 1 entries.
WIDEST_DIVIDE_AND_CONQUER = 32_766


def rank_tolerance(*shape: int) -> float:
    """The size of rounding error in a factorization of columns of unit length."""
    return 32 * EPSILON * max(shape) ** 0.5


def scipy_matmul(left: Array, right: Array) -> Array:
    """left @ right, for work among calls to SciPy's LAPACK. NumPy's threads would fight theirs."""
    if not (left.size and right.size):
        return left @ right
    # The transposed product, in Fortran order, is the product in C order.
    a, trans_a = (right, 1) if right.flags.f_contiguous else (right.T, 0)
    b, trans_b = (left, 1) if left.flags.f_contiguous else (left.T, 0)
    return blas.dgemm(1.0, a, b, trans_a=trans_a, trans_b=trans_b).T
