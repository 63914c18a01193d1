"""Text genotypes as counts of an allele."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdvar._support import memory
from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.containers.alleles import COLUMNS, UNKNOWN, alleles_of, remember_alleles
from hdvar.exceptions import DesignWarning, warn
from hdvar.inputs.labelled import open_frame

_NO_CALL = re.compile(r"([N.?-])(?:[/|: ]?\1)?|\d[/|]\.|\.[/|]\d|NA|N/A|NAN|NC|NO ?CALL|-9|U|")
_NUMBERED = re.compile(r"(\d)[/| ](\d)")
_LETTERED = re.compile(r"([ACGTBDI])[/|: ]?([ACGTBDI])|([ACGT]+)[/|: ]([ACGT]+)")
_ZEROS = re.compile(r"0([/|: ]?0)?")
_CROSS = {"A": 0.0, "H": 1.0, "B": 2.0}
# In one-letter calls, IUPAC's codes stand for the heterozygotes.
_ONE_LETTER = dict(zip("ACGTRYSWKM", "AA CC GG TT AG CT CG AT GT AC".split(), strict=True))


class _Coding(NamedTuple):
    counts: dict[str, float]  # by call
    counted: str = UNKNOWN
    other: str = UNKNOWN
    by_frequency: bool = False


def dosages(frame: Any) -> Any:
    """Turn text genotypes into counts of 0, 1 and 2, with NaN for missing calls.

    ============================ ========================================================
    Calls                        What is counted
    ============================ ========================================================
    ``0/1``, ``0|1``             the alleles that are not the reference, 0
    ``A``, ``H``, ``B``; ``AB``  the allele B
    ``AG``, ``A/G``; ``R``       the column's rarer allele, or in a tie the later letter
    ``1/2``, as in a .ped file   the same
    ============================ ========================================================

    ``NN``, ``--``, ``./.``, ``-`` and the like are missing, and so is ``00`` among letters.
    Which allele is counted changes no estimate. The result remembers it, so that new rows can be
    converted on their own. pandas forgets it in ``join``, ``merge`` and ``concat``, so pass the
    result to a formula as ``predictors=``.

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
        whole = dosages(frame.to_frame())
        column = whole.iloc[:, 0].rename(frame.name)
        column.attrs = whole.attrs
        return column
    is_array = isinstance(frame, np.ndarray | list)
    frame = (
        pd.DataFrame(frame) if is_array else open_frame(containers.computed(frame), name="frame")
    )
    rows, d = frame.shape
    memory.require(
        17 * rows * d, f"Counting {rows:,} x {d:,} calls", "Convert fewer columns at a time."
    )
    columns = {}
    text = {}
    for j, (_, column) in enumerate(frame.items()):
        if pd.api.types.is_numeric_dtype(column.dtype):
            columns[j] = column.array
        else:
            codes, levels = pd.factorize(column.astype(object))
            codes = codes.astype(np.min_scalar_type(-len(levels) - 1))
            text[j] = codes, [str(level).strip().upper() for level in levels], levels
    from_one = _numbers_from_one([calls for _, calls, _ in text.values()])

    codings = {}
    refused = {}
    for j, (codes, calls, levels) in text.items():
        coding = _coding(calls, np.bincount(codes[codes >= 0], minlength=len(calls)), from_one)
        if coding is None:
            refused[frame.columns[j]] = list(levels)
        else:
            counts = [coding.counts.get(call, np.nan) for call in calls]
            columns[j] = np.append(counts, np.nan)[codes]
            codings[str(frame.columns[j])] = coding
    if refused:
        raise ValueError(
            f"{counted(len(refused), 'column')} ({listing(refused)}) cannot be read as genotypes "
            f"with two alleles: the first holds {listing(next(iter(refused.values())), 6)}. Leave "
            "such columns out, move ids to the index with set_index, or mend the calls."
        )
    counts = pd.DataFrame(dict(sorted(columns.items())), frame.index).set_axis(
        frame.columns, axis=1
    )
    alleles = [(each.counted, each.other, "", 0) for each in codings.values()]
    table = pd.DataFrame(alleles, list(codings), COLUMNS)
    if earlier := alleles_of(frame):
        table = pd.concat([table, earlier.table])
    if len(table):
        remember_alleles(counts, table, any(each.by_frequency for each in codings.values()))
    return counts


def _numbers_from_one(columns: list[list[str]]) -> bool:
    """Whether alleles are numbered as in a .ped file, where 0 is no allele, and not as in a VCF."""
    digits = [
        [match.groups() for match in map(_NUMBERED.fullmatch, calls) if match] for calls in columns
    ]
    has_zeros = any(("0", "0") in each for each in digits)
    digits = [each for each in digits if set(each) - {("0", "0")}]
    beyond_one = sum(max(map(max, each)) > "1" for each in digits)
    if not beyond_one or any(pair.count("0") == 1 for each in digits for pair in each):
        return False
    # Inbred lines have no 0/1, but few of their variants have a second other allele.
    if has_zeros and 2 * beyond_one < len(digits):
        return False
    if has_zeros:
        warn(
            "The alleles are numbered from 1, as in a .ped file, so 0/0 is read as a missing "
            "call. To say so, replace it by NaN first. If 0 is the reference, as in a VCF, split "
            "the variants that have several other alleles.",
            DesignWarning,
        )
    return True


def _coding(calls: list[str], frequencies: Array, from_one: bool) -> _Coding | None:
    """The allele count of each call that is not missing, or None if their form is unknown."""
    lettered = any(re.search("[A-Z]", call) and not _NO_CALL.fullmatch(call) for call in calls)
    present = {
        call
        for call in calls
        if not (_NO_CALL.fullmatch(call) or (lettered and _ZEROS.fullmatch(call)))
    }
    if present <= {"0", "1", "2"}:
        return _Coding({call: float(call) for call in present})
    if all(map(_NUMBERED.fullmatch, present)):
        pairs: dict[str, Any] = {call: (call[0], call[2]) for call in present}
        if from_one:
            return _rarer({k: v for k, v in pairs.items() if "0" not in v}, calls, frequencies)
        return _Coding({call: 2.0 - pair.count("0") for call, pair in pairs.items()}, "ALT", "REF")
    # A alone may also be a base.
    if present <= _CROSS.keys() and present != {"A"}:
        return _Coding(_CROSS, "B", "A")
    matches = {call: _LETTERED.fullmatch(_ONE_LETTER.get(call, call)) for call in present}
    pairs = {call: tuple(filter(None, each.groups())) for call, each in matches.items() if each}
    return _rarer(pairs, calls, frequencies) if len(pairs) == len(present) else None


def _rarer(pairs: dict[str, Any], calls: list[str], frequencies: Array) -> _Coding | None:
    alleles: Counter[str] = Counter()
    for call, frequency in zip(calls, frequencies, strict=True):
        for allele in pairs.get(call, ()):
            alleles[allele] += frequency
    if len(alleles) > 2:
        return None
    commoner = max(sorted(alleles), key=alleles.__getitem__, default=UNKNOWN)
    other = "A" if "B" in alleles else commoner
    counts = {call: float(2 - pair.count(other)) for call, pair in pairs.items()}
    rarer = min(alleles.keys() - {other}, default=UNKNOWN)
    return _Coding(counts, rarer, other, by_frequency="B" not in alleles)
