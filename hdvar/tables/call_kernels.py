"""Compiled products with 2-bit calls, which are never decoded. Only imported if Numba is there.

A byte holds four samples of one variant. For Xᵀv, a table gives the sum of those four samples'
terms for each of the 256 bytes, so one addition does the work of four multiplications. For Xu the
bits are first transposed, so that a byte holds four variants of one sample. Missing calls are few,
and are visited one by one.

`codes` is a file's (variants, bytes) array, and `variants` picks its rows. Every array of numbers
has 16 columns. `values` has a row for each of the four codes, which is 0 for a missing call.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, get_num_threads, njit, threading_layer, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from hdvar._support.numerics import Array

LANES = 16
PANEL = 64  # bytes of each variant that are copied at a time, which is one line of the cache
_WORD = 8  # bytes whose tables are in the cache together
CALLS_IN_WORD = 4 * _WORD
# A table has 256 rows. At that distance apart, their commonest rows would share sets of the cache.
_STRIDE = 269
TABLE_ROWS = _WORD * _STRIDE
_LOW_BITS = np.uint64(0x5555555555555555)


def threads() -> int:
    """The cores that this process may use, unless Numba has been told to use fewer."""
    try:
        threading_layer()
    except ValueError:
        # Nothing has called set_num_threads. Asking would start threads that no fork survives.
        return config.NUMBA_NUM_THREADS
    return get_num_threads()


def _compiled(function: Any) -> Any:
    try:
        return njit(function, nogil=True, cache=True)
    except RuntimeError:  # There is no folder in which to keep the machine code.
        return njit(function, nogil=True)


@intrinsic
def _add(typing: Any, target: Any, row: Any, source: Any, others: Any) -> Any:
    """target[row] += the sum of source's rows `others`. Numba would not vectorize such a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def pointer(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])
            data = array(context, builder, arguments[argument]).data
            return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])

        total = builder.load(pointer(0, arguments[1]), align=8)
        for k in range(others.count):
            term = builder.load(pointer(2, builder.extract_value(arguments[3], k)), align=8)
            total = builder.fadd(total, term)
        builder.store(total, pointer(0, arguments[1]), align=8)

    return types.void(
        target, types.intp, source, types.UniTuple(types.intp, others.count)
    ), generate


@_compiled
def _entry(word: Any, byte: int) -> Any:
    """The row of the tables that a byte of the word picks."""
    return _STRIDE * byte + np.intp((word >> np.uint64(8 * byte)) & np.uint64(255))


@_compiled
def _accumulate(
    words: Array,
    values: Array,
    terms: Array,
    sums: Array,
    gap_terms: Array,
    gap_sums: Array,
    tables: Array,
) -> None:
    """For call i of words[j], add values[call] terms[i] to sums[j].

    If the call is missing, add gap_terms[i] to gap_sums[j].
    """
    halves = np.empty((32, LANES))
    tables.fill(0.0)
    for byte in range(_WORD):
        for half in range(32):
            i = 4 * byte + 2 * (half // 16)
            low = half % 4
            high = half // 4 % 4
            for k in range(LANES):
                halves[half, k] = values[low, k] * terms[i, k] + values[high, k] * terms[i + 1, k]
        for code in range(256):
            _add(tables, _STRIDE * byte + code, halves, (code % 16, 16 + code // 16))
    for j in range(len(words)):
        x = words[j]
        lower = _entry(x, 0), _entry(x, 1), _entry(x, 2), _entry(x, 3)
        upper = _entry(x, 4), _entry(x, 5), _entry(x, 6), _entry(x, 7)
        _add(sums, j, tables, lower + upper)
        gaps = x & ~(x >> np.uint64(1)) & _LOW_BITS  # where the code is 01
        while gaps:
            _add(gap_sums, j, gap_terms, (np.intp(trailing_zeros(gaps)) // 2,))
            gaps &= gaps - np.uint64(1)


@_compiled
def _copy(codes: Array, variant: int, left: int, target: Array) -> None:
    """A variant's bytes from `left` on. The file's words are not aligned, and the copy's are."""
    # Unsigned indices spare a test for negative ones, so that the loop is vectorized.
    for b in range(np.uint64(min(codes.shape[1] - left, len(target)))):
        target[b] = codes[variant, np.uint64(left) + b]


@_compiled
def column_sums(
    codes: Array,
    variants: Array,
    values: Array,
    vectors: Array,
    present: Array,
    absent: Array,
    tables: Array,
) -> None:
    """Add Σᵢ values[xᵢⱼ] vᵢ to present[j], and the sum of v over its missing calls to absent[j]."""
    words = np.empty((_WORD, len(variants)), np.uint64)
    line = np.zeros(_WORD, np.uint64)
    as_bytes = line.view(np.uint8)
    for left in range(0, codes.shape[1], PANEL):
        for j in range(len(variants)):
            _copy(codes, variants[j], left, as_bytes)
            for w in range(_WORD):
                words[w, j] = line[w]
        for w in range(_WORD):
            terms = vectors[4 * left + CALLS_IN_WORD * w :]
            _accumulate(words[w], values, terms, present, terms, absent, tables)


@_compiled
def row_sums(
    codes: Array,
    variants: Array,
    left: int,
    values: Array,
    present: Array,
    absent: Array,
    sums: Array,
    tables: Array,
) -> None:
    """Add Σⱼ values[xᵢⱼ] present[j] to each sample's sum, with absent[j] for a missing call.

    The samples start at byte `left`. `sums` has the first of each 32, then the second, and so on.
    """
    words = np.zeros((CALLS_IN_WORD, len(sums) // CALLS_IN_WORD), np.uint64)
    as_bytes = words.view(np.uint8)
    for top in range(0, len(variants), CALLS_IN_WORD):
        for j in range(min(CALLS_IN_WORD, len(variants) - top)):
            _copy(codes, variants[top + j], left, as_bytes[j])
        _transpose(words)
        _accumulate(words.ravel(), values, present[top:], sums, absent[top:], sums, tables)


@_compiled
def _transpose(words: Array) -> None:
    """Each column is 32 × 32 calls. Swap its quarters across the diagonal, and then theirs."""
    size = 16
    mask = np.uint64(0xFFFFFFFF)
    while size:
        shift = np.uint64(2 * size)
        for row in range(CALLS_IN_WORD):
            if not row & size:
                upper, lower = words[row], words[row + size]
                for w in range(len(upper)):
                    swapped = ((upper[w] >> shift) ^ lower[w]) & mask
                    upper[w] ^= swapped << shift
                    lower[w] ^= swapped
        mask ^= mask << np.uint64(size)
        size //= 2
