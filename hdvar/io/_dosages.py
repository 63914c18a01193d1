"""Text genotypes as counts of an allele."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.inputs.containers import open_frame
from hdvar.tables import containers

_NO_CALL = re.compile(r"([N.?-])(?:[/|: ]?\1)?|\d[/|]\.|\.[/|]\d|NA|N/A|NAN|NC|NO ?CALL|-9|U|")
_NUMBERED = re.compile(r"(\d)[/|](\d)")
_LETTERED = re.compile(r"([ACGTBDI])[/|: ]?([ACGTBDI])|([ACGT]+)[/|: ]([ACGT]+)")
_ZEROS = re.compile(r"0([/|: ]?0)?")
_CROSS = {"A": 0.0, "H": 1.0, "B": 2.0}
# In one-letter calls, IUPAC's codes stand for the heterozygotes.
_ONE_LETTER = dict(zip("ACGTRYSWKM", "AA CC GG TT AG CT CG AT GT AC".split(), strict=True))


def dosages(frame: Any) -> Any:
    """Turn text genotypes into counts of 0, 1 and 2, with NaN for missing calls.

    ============================ ========================================================
    Calls                        What is counted
    ============================ ========================================================
    ``0/1``, ``0|1``             the alleles that are not the reference, 0
    ``A``, ``H``, ``B``; ``AB``  the allele B
    ``AG``, ``A/G``; ``R``       the column's rarer allele, or in a tie the later letter
    ============================ ========================================================

    ``NN``, ``--``, ``./.``, ``-`` and the like are missing, and so is ``00`` among letters.
    Which allele is counted changes no estimate. To predict, convert old and new rows together.

    Parameters
    ----------
    frame : DataFrame or Series
        Numeric columns are kept as they are. Any other must hold genotypes.

    Returns
    -------
    DataFrame or Series
        A new one, with the same labels.

    Examples
    --------
    >>> import pandas as pd
    >>> dosages(pd.Series(["AA", "AG", "NN", "A/A", "GG"])).tolist()
    [0.0, 1.0, nan, 0.0, 2.0]
    """
    if isinstance(frame, pd.Series):
        return dosages(frame.to_frame()).iloc[:, 0].rename(frame.name)
    is_array = isinstance(frame, np.ndarray | list)
    frame = (
        pd.DataFrame(frame) if is_array else open_frame(containers.computed(frame), name="frame")
    )
    columns, refused = [], {}
    for label, column in frame.items():
        if pd.api.types.is_numeric_dtype(column.dtype):
            columns.append(column.array)
            continue
        codes, levels = pd.factorize(column.astype(object))
        calls = [str(level).strip().upper() for level in levels]
        counts = _counts(calls, np.bincount(codes[codes >= 0], minlength=len(calls)))
        if counts is None:
            refused[label] = list(levels)
        else:
            columns.append(np.append(counts, np.nan)[codes])
    if refused:
        raise ValueError(
            f"{counted(len(refused), 'column')} ({listing(refused)}) cannot be read as genotypes "
            f"with two alleles: the first holds {listing(next(iter(refused.values())), 6)}. Leave "
            "such columns out, move ids to the index with set_index, or mend the calls."
        )
    return pd.DataFrame(dict(enumerate(columns)), frame.index).set_axis(frame.columns, axis=1)


def _counts(calls: list[str], frequencies: Array) -> list[float] | None:
    """For each distinct call, or None if they are not all of one known form."""
    lettered = any(re.search("[A-Z]", call) and not _NO_CALL.fullmatch(call) for call in calls)
    present = [
        call
        for call in calls
        if not (_NO_CALL.fullmatch(call) or (lettered and _ZEROS.fullmatch(call)))
    ]
    found: dict[str, float]
    if set(present) <= {"0", "1", "2"}:
        found = {call: float(call) for call in present}
    elif all(map(_NUMBERED.fullmatch, present)):
        found = {call: float((call[0] != "0") + (call[2] != "0")) for call in present}
        # Alleles that are numbered from 1, as in a .ped file, have no reference.
        if not any("0" in call for call in present) and len(set(present)) > 1:
            found = _rarer({call: (call[0], call[2]) for call in present}, calls, frequencies)
    elif set(present) <= _CROSS.keys():
        found = _CROSS
    else:
        matches = {call: _LETTERED.fullmatch(_ONE_LETTER.get(call, call)) for call in present}
        pairs = {call: tuple(filter(None, each.groups())) for call, each in matches.items() if each}
        found = _rarer(pairs, calls, frequencies)
    if not found.keys() >= set(present):
        return None
    return [found[call] if call in present else np.nan for call in calls]


def _rarer(pairs: dict[str, Any], calls: list[str], frequencies: Array) -> dict[str, float]:
    alleles: Counter[str] = Counter()
    for call, frequency in zip(calls, frequencies, strict=True):
        for allele in pairs.get(call, ()):
            alleles[allele] += frequency
    if not 0 < len(alleles) <= 2:
        return {}
    other = "A" if "B" in alleles else max(sorted(alleles), key=alleles.__getitem__)
    return {call: float(2 - pair.count(other)) for call, pair in pairs.items()}
