"""Relationship matrices as GCTA, PLINK and GEMMA write them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar._support.numerics import Array
from hdvar.io._text_tables import read_words, sample_labels

_SUFFIXES = (".grm.bin", ".rel", ".rel.gz", ".cXX.txt", ".sXX.txt")


def read_grm(path: Any) -> pd.DataFrame:
    """Read a relationship matrix, for :meth:`hdvar.HighDimOLS.from_kernel`.

    Parameters
    ----------
    path : path
        The binary ``.grm.bin`` of GCTA or PLINK, PLINK's text ``.rel``, GEMMA's ``.cXX.txt`` or
        ``.sXX.txt``, or any other square table of numbers. A prefix finds the first of these.

    Returns
    -------
    DataFrame
        Square, and labelled from the ``.id`` file as :func:`read_plink` labels samples. GEMMA
        writes no ids: its rows are numbered, and are in the order of its input.
    """
    file = _find(os.path.expanduser(os.fspath(path)))
    ids = Path(re.sub(r"\.(bin|gz)$", "", str(file)) + ".id")
    if file.name.endswith(".grm.bin"):
        if not ids.is_file():
            raise FileNotFoundError(f"{ids} names the rows of {file}, and is absent. Restore it.")
        labels = _labels(ids)
        return pd.DataFrame(_binary(file, len(labels)), labels, labels, copy=False)
    matrix = _text(file)
    labels = _labels(ids) if ids.is_file() else pd.RangeIndex(len(matrix))
    if len(labels) != len(matrix):
        raise ValueError(
            f"{ids} has {len(labels):,} ids for the {len(matrix):,} rows of {file}. Write "
            "both again."
        )
    return pd.DataFrame(matrix, labels, labels, copy=False)


def _find(name: str) -> Path:
    name = re.sub(r"(\.grm|\.rel)\.(id|N\.bin)$", r"\1", name)
    for candidate in (name, name + ".bin", *(name + suffix for suffix in _SUFFIXES)):
        if os.path.isfile(candidate):
            return Path(candidate)
    raise FileNotFoundError(
        f"There is no file {name!r}, nor one that goes on with {', '.join(_SUFFIXES)}. "
        "Check the path."
    )


def _labels(path: Path) -> pd.Index:
    ids = read_words(path)
    if ids.iloc[0, 0] in ("#FID", "#IID"):  # PLINK 2's header
        ids = ids.iloc[1:].set_axis(ids.iloc[0].str.lstrip("#"), axis=1)
        return sample_labels(ids.get("FID", ids["IID"]), ids["IID"], path).rename(None)
    return sample_labels(ids[0], ids[min(1, ids.shape[1] - 1)], path).rename(None)


def _binary(file: Path, n: int) -> Array:
    size, needed = file.stat().st_size, 2 * n * (n + 1)
    if size != needed:
        raise ValueError(
            f"{file} has {size:,} bytes, but the {n:,} samples of its .id file need {needed:,}. "
            "It is truncated, or the two are not one set. Copy or write both again."
        )
    memory.require(8 * n**2, f"The {n:,} x {n:,} matrix", "Write it for fewer samples.")
    matrix = np.empty((n, n))
    with file.open("rb") as stream:
        for i in range(n):
            matrix[i, : i + 1] = matrix[: i + 1, i] = np.frombuffer(stream.read(4 * i + 4), "<f4")
    return matrix


def _text(file: Path) -> Array:
    forms = "Write it with plink --make-rel square or --make-grm-bin, or gcta --make-grm."
    try:
        table = pd.read_csv(file, sep=r"\s+", header=None, dtype=np.float64)
    except ValueError as error:
        raise ValueError(
            f"{file} is not a square table of numbers ({str(error).strip()}). {forms}"
        ) from error
    matrix = table.to_numpy(copy=True)
    if (
        matrix.shape[0] != matrix.shape[1]
        or np.isnan(matrix[-1]).sum() > np.isnan(matrix[:, -1]).sum()
    ):
        raise ValueError(
            f"{file} has {len(matrix):,} rows of up to {matrix.shape[1]:,} numbers, and is not "
            f"square. It may be truncated, or list pairs. {forms}"
        )
    if np.count_nonzero(np.tril(matrix, -1)) and not np.triu(matrix, 1).any():  # PLINK's square0
        matrix += np.tril(matrix, -1).T
    return matrix
