"""The calls in PLINK's .bed files, read through bed-reader."""

from pathlib import Path
from typing import Any

import numpy as np

from hdvar._support import validation
from hdvar._support.numerics import Array
from hdvar.tables.calls import Calls, compiled
from hdvar.tables.sources import Source
from hdvar.tables.table import STRIP_ENTRIES

_MAGIC = b"\x6c\x1b"
_BY_VARIANT = b"\x01"
_BY_SAMPLE = b"\x00"
# Fewer calls are decoded in less time than the kernels take to load.
FEWEST_PACKED = 2**24
# The kernels visit every sample in the file.
_LEAST_SHARE_PACKED = 1 / 8


def check_bed(path: Path, samples: int, variants: int) -> None:
    with path.open("rb") as file:
        start = file.read(3)
    if start == _MAGIC + _BY_SAMPLE:
        raise ValueError(
            f"{path} is in PLINK's old order, by sample. Rewrite it with plink --make-bed."
        )
    if start != _MAGIC + _BY_VARIANT:
        raise ValueError(
            f"{path} is not a PLINK 1 .bed file: its magic number is {start.hex(' ') or 'absent'}"
            ", and should be 6c 1b 01. Unzip it if it is compressed, or convert it with plink2 "
            "--make-bed."
        )
    size = path.stat().st_size - 3
    each = -(-samples // 4)
    if size != each * variants:
        causes = ["the .bed is truncated" if size < each * variants else "the .bed is too long"]
        if size and size % each == 0:
            causes.append(f"the .bim should have {size // each:,} lines")
        if size and size % variants == 0:
            most = size // variants * 4
            causes.append(f"the .fam should have {most - 3:,} to {most:,} lines")
        raise ValueError(
            f"{path} has {size + 3:,} bytes, but the {samples:,} samples of its .fam and the "
            f"{variants:,} variants of its .bim need {each * variants + 3:,}. So "
            f"{', or '.join(causes)}, or the files are not one set. Copy or write all three again."
        )
    if samples % 4 and _padding_holds_calls(path, samples, variants):
        raise ValueError(
            f"{path} holds calls for more than the {samples:,} samples of its .fam, so that has "
            "lost lines, and its ids may belong to other rows. Restore the .fam, and leave "
            "samples out with .loc[...] or plink --keep."
        )


def _padding_holds_calls(path: Path, samples: int, variants: int) -> bool:
    """A .fam that is short by up to three lines leaves the size right. Padding is constant."""
    each = -(-samples // 4)
    padding = set()
    with path.open("rb", buffering=0) as file:
        for variant in range(0, variants, max(variants // 500, 1)):
            file.seek(2 + each * (variant + 1))
            padding.add(file.read(1)[0] >> (2 * (samples % 4)))
    return len(padding) > 1


def _stamps(files: list[tuple[Path, int]]) -> list[tuple[int, int, int]] | None:
    try:
        stats = [path.stat() for path, _ in files]
    except OSError:
        return None
    return [(each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in stats]


class BedSource(Source):
    """Some samples and variants of one or more files, whose variants are numbered on."""

    on_disk = "a PLINK file"

    def __init__(
        self,
        files: list[tuple[Path, int]],
        samples: int,
        rows: Array,
        columns: Array,
        stamps: Any = None,
    ) -> None:
        self._stamps = stamps or _stamps(files)  # from when they were opened
        open_bed = validation.optional_import("bed_reader", "plink", "read_plink").open_bed
        self._files = files
        self._samples = samples
        self._rows = rows
        self._columns = columns
        self._readers = [open_bed(path, samples, count) for path, count in files]
        self._starts = np.cumsum([0, *(count for _, count in files)])
        self.shape = (len(rows), len(columns))
        self.tile = (len(rows), max(STRIP_ENTRIES // len(rows), 1))

    def __reduce__(self) -> tuple[Any, ...]:
        return BedSource, (self._files, self._samples, self._rows, self._columns, self._stamps)

    def select(self, rows: Array, columns: Array) -> "BedSource":
        rows, columns = self._rows[rows], self._columns[columns]
        return BedSource(self._files, self._samples, rows, columns, self._stamps)

    def calls(self, rows: slice | Array, columns: Array) -> Calls | None:
        """A file that has been written to since is decoded, as only that way finds what changed."""
        samples = self._rows[rows]
        variants = self._columns[columns]
        if (
            len(samples) * len(variants) < FEWEST_PACKED
            or len(samples) < _LEAST_SHARE_PACKED * self._samples
            or _stamps(self._files) != self._stamps
            or not compiled()
        ):
            return None
        files = [
            np.asarray(np.memmap(path, np.uint8, "r", 3, (count, -(-self._samples // 4))))
            for path, count in self._files
        ]
        owners = self._owners(variants)
        return Calls(files, owners, variants - self._starts[owners], samples)

    def _owners(self, variants: Array) -> Array:
        return np.searchsorted(self._starts, variants, side="right") - 1

    def take(self, rows: slice | Array, columns: Array) -> Array:
        samples = self._rows[rows]
        variants = self._columns[columns]
        owners = self._owners(variants)
        if (owners == owners[0]).all():
            calls = self._read(owners[0], samples, variants)
        else:
            calls = np.empty((len(samples), len(variants)), np.int8, order="F")
            for owner in np.unique(owners):
                calls[:, owners == owner] = self._read(owner, samples, variants[owners == owner])
        if calls.min() >= 0:
            return calls
        values = calls.astype(np.float32)
        np.copyto(values, np.nan, where=calls < 0)
        return values

    def _read(self, owner: int, samples: Array, variants: Array) -> Array:
        index = (samples, variants - self._starts[owner])
        try:
            return self._readers[owner].read(index, dtype="int8", order="F")
        except (OSError, ValueError) as error:
            raise ValueError(
                f"{self._files[owner][0]} can no longer be read as it was opened ({error}). "
                "Call read_plink again, and leave the file in place while you use it."
            ) from error

    def block(self, left: int, right: int) -> Array:
        return self.take(slice(None), np.arange(left, right)).astype(np.float32, copy=False)
