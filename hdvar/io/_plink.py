"""PLINK 1 file sets as lazy, labelled predictors."""

import glob
import os
import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from hdvar._support import memory, validation
from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers import selection
from hdvar.containers.alleles import remember_alleles
from hdvar.containers.row_labels import RowLabels, comparable
from hdvar.io._bed import BedSource, check_bed
from hdvar.io._text_tables import read_bims, read_fam

_DASK_CHUNK_ENTRIES = 2**24


def read_plink(path: Any) -> "Genotypes":
    """Open PLINK 1 files (.bed, .bim and .fam) without loading the genotypes.

    It needs the extra ``plink``.

    Parameters
    ----------
    path : path, pattern or list of paths
        The .bed file, or the prefix that the three share. A list, or a pattern such as
        ``"chr*.bed"``, joins the variants of files that have the same samples. As in PLINK,
        variants with a negative position are left out.
    """
    validation.optional_import("bed_reader", "plink", "read_plink")
    with memory.guard():
        return _opened([_three_files(prefix) for prefix in _prefixes(path)])


def _opened(sets: list[list[Path]]) -> "Genotypes":
    fam = read_fam(sets[0][2])
    for _, _, other in sets[1:]:
        if not read_fam(other)[["fid", "iid"]].equals(fam[["fid", "iid"]]):
            raise ValueError(
                f"{other} and {sets[0][2]} do not list the same samples in the same order, so "
                "their variants cannot be joined. Make them agree with plink --keep --indiv-sort."
            )
    bim, counts, kept = read_bims([each[1] for each in sets])
    files = [(bed.resolve(), count) for (bed, _, _), count in zip(sets, counts, strict=True)]
    for bed, count in files:
        check_bed(bed, len(fam), count)
    return Genotypes(BedSource(files, len(fam), np.arange(len(fam)), kept), fam, bim)


def _prefixes(path: Any) -> list[str]:
    prefixes = []
    for each in [path] if isinstance(path, str | os.PathLike) else path:
        prefix = os.path.expanduser(re.sub(r"\.(bed|bim|fam)$", "", os.fspath(each)))
        matches = [] if os.path.exists(prefix + ".bed") else glob.glob(prefix + ".bed")
        prefixes += [name.removesuffix(".bed") for name in sorted(matches, key=_natural)] or [
            prefix
        ]
    if not prefixes or len(set(map(os.path.realpath, prefixes))) < len(prefixes):
        raise ValueError("path must name at least one file set, and each only once.")
    return prefixes


def _natural(name: str) -> str:
    """A sort key under which chr2 comes before chr10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _three_files(prefix: str) -> list[Path]:
    paths = [Path(prefix + suffix) for suffix in (".bed", ".bim", ".fam")]
    if absent := [str(path) for path in paths if not path.is_file()]:
        is_pgen = prefix.endswith(".pgen") or os.path.exists(prefix + ".pgen")
        remedy = (
            "Convert the .pgen with plink2 --make-bed" if is_pgen else "Keep all three together"
        )
        raise FileNotFoundError(
            f"read_plink needs a .bed, a .bim and a .fam, and cannot find {', '.join(absent)}. "
            f"{remedy}."
        )
    return paths


class Genotypes:
    """What :func:`read_plink` returns, for use as ``exog`` or ``predictors``.

    It has a row for each sample, and a column for each variant. An entry counts the allele in
    the .bim's fifth column, and is NaN for a missing call.
    """

    ndim = 2

    def __init__(self, source: BedSource, fam: pd.DataFrame, bim: pd.DataFrame) -> None:
        self._source = source
        self._fam = fam
        self._bim = bim

    @property
    def fam(self) -> pd.DataFrame:
        """The samples' ``fid``, ``iid``, ``father``, ``mother``, ``sex`` and ``phenotype``.

        Further columns of the file, which GEMMA uses, follow as ``phenotype2`` and so on.
        -9 is NaN, and so is 0 for a parent, a sex, or a phenotype of cases (2) and controls (1).
        """
        return self._fam.copy()

    @property
    def bim(self) -> pd.DataFrame:
        """The variants' ``chromosome``, ``variant``, ``cm``, ``position`` and two alleles."""
        return self._bim.copy()

    @property
    def index(self) -> pd.Index:
        """The samples' ids, as text. If families share an id, all are written ``fid_iid``."""
        return self._fam.index

    @property
    def columns(self) -> pd.Index:
        """The variants' ids. One that is absent or repeated gives way to its place and alleles."""
        return self._bim.index

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of variants."""
        return self._source.shape

    @property
    def loc(self) -> "_Selector":
        """Select by labels or masks without loading: ``g.loc[ids]``, ``g.loc[:, mask]``."""
        return _Selector(self)

    def to_pandas(self) -> pd.DataFrame:
        """Load the genotypes, as float32. The frame remembers its alleles."""
        n, d = self.shape
        memory.require(6 * n * d, f"Loading {n:,} x {d:,} genotypes", "Select some with .loc.")
        frame = pd.DataFrame(self._source.block(0, d), self.index, self.columns, copy=False)
        remember_alleles(frame, self._bim)
        return frame

    def to_dask(self, variants: int | None = None) -> Any:
        """A Dask array, without labels, in chunks of this many ``variants``.

        Every worker must find the files at the same path.
        """
        array = validation.optional_import("dask.array", "dask", "to_dask")
        n, d = self.shape
        width = max(_DASK_CHUNK_ENTRIES // n, 1) if variants is None else variants
        places = array.arange(d, chunks=validation.whole_number(width, "variants"))
        return places.map_blocks(
            _block,
            source=self._source,
            new_axis=0,
            chunks=((n,), places.chunks[0]),
            meta=np.empty((0, 0), np.float32),
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.to_pandas().to_numpy(dtype)

    def __getitem__(self, key: Any) -> NoReturn:
        raise TypeError("Select genotypes with .loc[samples, variants], by labels or masks.")

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        n, d = self.shape
        return f"<Genotypes: {counted(n, 'sample')} x {counted(d, 'variant')}, on disk>"


def _block(places: Array, source: BedSource) -> Array:
    return source.block(int(places[0]), int(places[-1]) + 1)


class _Selector:
    def __init__(self, genotypes: Genotypes) -> None:
        self._genotypes = genotypes

    def __getitem__(self, key: Any) -> Genotypes:
        whole = self._genotypes
        samples, variants = key if isinstance(key, tuple) and len(key) == 2 else (key, slice(None))
        rows = _positions(
            samples, RowLabels("sample", whole.index, families=whole._fam.iloc[:, :2])
        )
        columns = _positions(variants, RowLabels("variant", whole.columns))
        source = whole._source.select(rows, columns)
        return Genotypes(source, whole._fam.iloc[rows], whole._bim.iloc[columns])


def _positions(key: Any, labels: RowLabels) -> Array:
    """The places of the samples or variants that a slice, a mask or some labels select."""
    if isinstance(key, slice):
        ends = [
            None if end is None else _by_label([end], labels)[0] for end in (key.start, key.stop)
        ]
        stop = None if ends[1] is None else ends[1] + 1
        positions = np.arange(len(labels.index))[ends[0] : stop][:: key.step]
    elif isinstance(key, pd.MultiIndex):
        positions = _by_label(key, labels)
    else:
        values, is_labelled = selection.entries(key)
        if selection.is_mask(values, "The selection"):
            positions = _by_mask(values, is_labelled, labels)
        else:
            positions = _by_label(values.tolist(), labels)
    if not len(positions):
        raise ValueError(f"The selection leaves no {labels.name}. Select at least one.")
    return positions


def _by_mask(mask: pd.Series, is_labelled: bool, labels: RowLabels) -> Array:
    what = labels.name
    size = len(labels.index)
    if is_labelled:
        mine, theirs = comparable(RowLabels("mask", mask.index), labels)
        if not (mine.is_unique and theirs.isin(mine).all()):
            raise ValueError(
                f"The mask's index does not name each {what} once. Build it from .fam or .bim, "
                "or pass the labels themselves."
            )
        mask = mask.iloc[mine.get_indexer(theirs)]
    if len(mask) != size:
        raise ValueError(
            f"The mask has {len(mask):,} entries. Give it one for each {what}, {size:,}."
        )
    return selection.chosen(mask)


def _by_label(wanted: Any, labels: RowLabels) -> Array:
    names = wanted if isinstance(wanted, pd.MultiIndex) else pd.Index(wanted)
    mine, theirs = comparable(labels, RowLabels("labels", names))
    distinct = np.flatnonzero(~mine.duplicated())
    places = mine[distinct].get_indexer(theirs)
    if (places < 0).any():
        raise KeyError(
            f"No {labels.name} is labelled {listing(names[places < 0])}. The labels are text, such "
            f"as {listing(labels.index[:2])}; select only those that are present."
        )
    return distinct[places]
