"""Whether a number is a code for a missing value, judged by the other values of its column.

These rules only decide a warning. tests/inputs/test_codes.py holds them to raising none on the real
tables, and to catching codes that are put into simulated columns and genotypes.
"""

import numpy as np

from hdvar._support.numerics import Array

CODES = frozenset([-99999, -9999, -999, -128, -127, -99, -9, -1, 9, 99, 999, 9999, 99999])


def is_code(values: Array, code: int, usual: bool = False, genotypes: bool = False) -> bool:
    """Whether `code`, which is the least or the greatest of the values, stands for a gap.

    `usual` says that the table's other columns make it a natural value, and `genotypes`
    that they hold 0, 1 and 2.
    """
    others = values[values != code]
    count = len(values) - len(others)
    levels = np.unique(others)
    if np.count_nonzero(levels % 1) == 1 and len(levels) > 2:
        levels = levels[levels % 1 == 0]  # the one fraction is a mean that filled the gaps
    if len(levels) < 2:
        return len(levels) == 1 and abs(code) > 99 and not usual
    gap = np.abs(levels - code).min()
    span = np.ptp(levels)
    whole = not (levels % 1).any()
    signless = levels[0] >= 0

    if not whole:
        # A whole number at the end of a measured scale is no accident, unless it is a bound.
        if len(levels) > 10 and gap > span / 2:
            return True
        return (gap > 2 * span and abs(code) > 9) or (
            code < 0 and signless and count > 1 and len(levels) > 4
        )
    if code == -1:
        return signless and _is_minus_one_a_code(values, levels, count, usual, genotypes)
    if code < 0:
        return gap > 2 * span or (signless and (count > 1 or gap > span / 2))
    if code > 99:
        return gap > 2 * span or (count > 2 and gap > span / 2 and len(levels) > 10 and not usual)
    # Counts have long tails, so a lone 9 or 99 proves nothing outside a table of genotypes.
    if code == 9:
        consecutive = span == len(levels) - 1
        repeated = (
            count > 2 and consecutive and levels[-1] <= (2 if levels[0] == 0 and usual else 5)
        )
        return signless and (repeated or (genotypes and levels[-1] <= 2))
    return gap > 2 * span and (count > 1 or not usual)


def _is_minus_one_a_code(
    values: Array, levels: Array, count: int, usual: bool, genotypes: bool
) -> bool:
    """Whether -1 is a code, and not the natural end of a scale of whole numbers."""
    share = count / len(values)
    if levels[0] > max(np.ptp(levels) / 2, 1):
        return True
    if levels[0] > 0:
        # Chance leaves out a zero only where values are scarce.
        is_floor = count > 3 or levels[0] > 5 or (count > 1 and np.sum(values == levels[0]) >= 10)
        return bool(is_floor) and not usual and (len(levels) > 4 or share < 0.2)
    if usual or levels[-1] < 2:
        return False
    zeros = int(np.sum(values == 0))
    ones = int(np.sum(values == 1))
    if levels[-1] == 2 and genotypes:
        return share < 0.15
    # A scale fades toward its end. A code lies beyond a floor, or piles up there.
    beyond_floor = count > 1 and zeros >= max(4 * count, 10) and 3 * zeros >= 2 * ones
    return beyond_floor or count >= max(3 * zeros, 3 * ones, 5)
