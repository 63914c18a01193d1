"""Genotype calls that are packed in two bits each, and multiplied as they are, on all cores."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from hdvar._support import progress_bars
from hdvar._support.numerics import Array

T = TypeVar("T")

# The count of the first allele that each of PLINK's codes stands for. Code 1 is a missing call.
COUNTS = np.array([2.0, 0.0, 1.0, 0.0])
MISSING = 1
# Samples or variants in one task. More would spread the cost of the tables, but leave the cache.
_LONGEST_TASK = 8192


def _kernels() -> Any:
    """The module of compiled kernels, which needs Numba."""
    from hdvar.tables import call_kernels

    return call_kernels


@cache
def compiled() -> bool:
    """Whether the kernels work. Numba may be absent, be switched off, or have a broken cache."""
    codes = np.array([[0b11100000]], np.uint8)
    codes.flags.writeable = False  # as a file's are, so that this is the code that they will run
    calls = Calls([codes], np.zeros(1, int), np.zeros(1, int), np.arange(4))
    counts = [2, 2, 1, 0]
    try:
        products = calls.times(np.ones((1, 1)))[:, 0], calls.transposed_times(np.eye(4))[0]
    except Exception:
        return False
    return all(np.array_equal(each, counts) for each in products)


@dataclass(frozen=True)
class Calls:
    """Column j is variant `variants[j]` of `files[owners[j]]`, in the samples `rows`."""

    files: list[Array]  # (variants, bytes)
    owners: Array
    variants: Array
    rows: Array
    fill: Array | None = None  # what a missing call in each column stands for

    def times(self, vectors: Array) -> Array:
        """X @ vectors, for (d, k) vectors. Without `fill`, a missing call counts as 0."""
        return self._row_sums(COUNTS[:, None], vectors, self._fill[:, None] * vectors)

    def transposed_times(self, vectors: Array) -> Array:
        """Xᵀ @ vectors, for (rows, k) vectors, in the same way."""
        present, absent = self._column_sums(COUNTS[:, None], vectors)
        return present + self._fill[:, None] * absent

    def totals(self, weights: Array) -> Array:
        """The sum of the rows' weights by column and code, of shape (d, 4)."""
        totals, absent = self._column_sums(np.eye(4), np.repeat(weights[:, None], 4, axis=1))
        totals[:, MISSING] = absent[:, 0]
        return totals

    def values(self) -> Array:
        """What each code stands for in each column, of shape (d, 4)."""
        values = np.tile(COUNTS, (len(self.variants), 1))
        values[:, MISSING] = np.nan if self.fill is None else self.fill
        return values

    def row_totals(self, by_code: Array) -> Array:
        """Σⱼ by_code[j, xᵢⱼ] for each row i."""
        return self._row_sums(np.eye(4), by_code, by_code * np.eye(4)[MISSING]).sum(axis=1)

    @property
    def _fill(self) -> Array:
        return np.zeros(len(self.variants)) if self.fill is None else self.fill

    @property
    def _words(self) -> int:
        """The 64-bit words of each variant, rounded up to a whole number of panels."""
        return -(-self.files[0].shape[1] // _kernels().PANEL) * _kernels().PANEL // 8

    def _by_file(self) -> list[tuple[Array, Array]]:
        """Each file, and the places of its columns."""
        return [(codes, np.flatnonzero(self.owners == k)) for k, codes in enumerate(self.files)]

    def _row_sums(self, values: Array, present: Array, absent: Array) -> Array:
        """Σⱼ values[xᵢⱼ] present[j], with absent[j] for a missing call. The shape is (rows, k)."""
        kernels = _kernels()
        by_row = np.empty((len(self.rows), present.shape[1]))
        size = kernels.CALLS_IN_WORD

        def multiply(own: Array, inputs: list[tuple[Array, ...]], words: Array) -> Array:
            sums = _aligned(size * len(words))
            for codes, variants, *terms in inputs:
                kernels.row_sums(codes, variants, 8 * words[0], own, *terms, sums, _tables())
            return sums.reshape(size, len(words), -1).transpose(1, 0, 2).reshape(sums.shape)

        for lanes, own in _lanes(values, present.shape[1]):
            inputs = [
                (codes, self.variants[columns])
                + tuple(
                    _aligned(len(columns) + size, each[columns, lanes])
                    for each in (present, absent)
                )
                for codes, columns in self._by_file()
            ]
            tasks = _split(np.arange(self._words), _LONGEST_TASK // size)
            sums = np.vstack(_in_parallel(partial(multiply, own, inputs), tasks))
            by_row[:, lanes] = sums[self.rows, : lanes.stop - lanes.start]
        return by_row

    def _column_sums(self, values: Array, vectors: Array) -> tuple[Array, Array]:
        """Σᵢ values[xᵢⱼ] vᵢ, and the sum of v over the missing calls. Each is (d, k)."""
        kernels = _kernels()
        by_column = np.empty((2, len(self.variants), vectors.shape[1]))

        def multiply(lanes: slice, own: Array, terms: Array, task: tuple[Array, Array]) -> None:
            codes, columns = task
            sums = [_aligned(len(columns)) for _ in range(2)]
            kernels.column_sums(codes, self.variants[columns], own, terms, *sums, _tables())
            for total, each in zip(by_column, sums, strict=True):
                total[columns, lanes] = each[:, : lanes.stop - lanes.start]

        tasks = [
            (codes, part)
            for codes, columns in self._by_file()
            for part in _split(columns, _LONGEST_TASK)
        ]
        for lanes, own in _lanes(values, vectors.shape[1]):
            terms = _aligned(kernels.CALLS_IN_WORD * self._words)
            for k, vector in enumerate(vectors[:, lanes].T):
                terms[:, k] = np.bincount(self.rows, vector, len(terms))
            _in_parallel(partial(multiply, lanes, own, terms), tasks)
        return by_column[0], by_column[1]


def _lanes(values: Array, count: int) -> Iterator[tuple[slice, Array]]:
    """The vectors in batches as large as a kernel takes, each with its codes' values."""
    values = np.broadcast_to(values, (4, count))
    step = _kernels().LANES
    for start in range(0, count, step):
        lanes = slice(start, min(start + step, count))
        own = _aligned(4, values[:, lanes])
        own[MISSING] = 0
        yield lanes, own


def _aligned(rows: int, values: Array | None = None) -> Array:
    """Zeros in 16 columns, with any values in the corner. No row straddles a line of the cache."""
    size = rows * _kernels().LANES
    room = np.zeros(size + 8)
    start = -room.ctypes.data // 8 % 8
    array = room[start : start + size].reshape(rows, _kernels().LANES)
    if values is not None:
        array[: len(values), : values.shape[1]] = values
    return array


def _tables() -> Array:
    return _aligned(_kernels().TABLE_ROWS)


def _split(items: Array, longest: int) -> list[Array]:
    """Divide work among the threads. One task makes each sum, so no digit depends on them."""
    threads = _kernels().threads()
    count = threads * -(-len(items) // (threads * longest))
    return np.array_split(items, min(count, len(items))) if count else []


def _in_parallel(function: Callable[[Any], T], tasks: list[Any]) -> list[T]:
    """Run the tasks in a pool. Numba's own threads survive neither a fork nor two callers."""
    pool = ThreadPoolExecutor(_kernels().threads())
    answers = []
    try:
        with progress_bars.bar(len(tasks), "Multiplying") as bar:
            for each in pool.map(function, tasks):
                answers.append(each)
                bar.update()
    finally:
        pool.shutdown(cancel_futures=True)
    return answers
