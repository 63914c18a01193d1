"""PLINK's and GCTA's small text files, which name samples and variants."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers.alleles import chromosome_codes
from hdvar.exceptions import DesignWarning, warn

_FAM = ["fid", "iid", "father", "mother", "sex", "phenotype"]
_BIM = ["chromosome", "variant", "cm", "position", "allele1", "allele2"]


def read_words(path: Path, names: Sequence[str] = (), fewest: int = 1) -> pd.DataFrame:
    """Ids stay text, as "007" and "NA" are good ones. `names` are the usual fields.

    A file that has those may also have comments, which are lines that start with #.
    """
    text = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if names:
        text = re.sub(rb"(?m)^[ \t]*#[^\r\n]*", b"", text)
    if names is _BIM:  # whose lines may each go on with anything
        text = re.sub(rb"(?m)^([ \t]*(?:\S+[ \t]+){5}\S+)[ \t]+\S[^\r\n]*", rb"\1", text)
    try:
        table = pd.read_csv(
            io.BytesIO(text),
            sep=r"\s+",
            header=None,
            dtype=str,
            na_filter=False,
            quoting=csv.QUOTE_NONE,
            encoding_errors="backslashreplace",
        )
    except ValueError as error:
        raise ValueError(
            f"{path} cannot be read as a table ({str(error).strip()}). Write it again."
        ) from error
    if table.shape[1] < fewest or (table.iloc[:, -1] == "").any():
        fields = f"{max(len(names), table.shape[1])} fields"
        fields += f" ({', '.join(names)})" if names else ""
        raise ValueError(
            f"Each line of {path} should have {fields}, and some do not. If it is truncated or "
            "was edited, write it again."
        )
    return table


def sample_labels(fid: pd.Series, iid: pd.Series, path: Path) -> pd.Index:
    if iid.is_unique:
        return pd.Index(iid, name="iid")
    both = fid + "_" + iid
    if not both.is_unique:
        raise ValueError(
            f"{path} repeats the sample id {listing(iid[both.duplicated()].unique())} within a "
            "family, so those rows cannot be told apart. Give each sample an id of its own."
        )
    return pd.Index(both, name="fid_iid")


def read_ids(path: Path) -> pd.DataFrame:
    """The fid and iid in a matrix's .id file, by label. PLINK 2 adds a header, and may omit fid."""
    ids = read_words(path)
    if ids.iloc[0, 0] in ("#FID", "#IID"):
        ids = ids.iloc[1:].set_axis(ids.iloc[0].str.lstrip("#"), axis=1)
        fid = ids.get("FID", ids["IID"])
        iid = ids["IID"]
    else:
        fid = ids[0]
        iid = ids[min(1, ids.shape[1] - 1)]
    labels = sample_labels(fid, iid, path).rename(None)
    return pd.DataFrame({"fid": fid, "iid": iid}).set_axis(labels)


def read_fam(path: Path) -> pd.DataFrame:
    """GEMMA keeps further phenotypes after the sixth field."""
    fam = read_words(path, _FAM, len(_FAM))
    further = [f"phenotype{k}" for k in range(2, fam.shape[1] - 4)]
    fam.columns = _FAM + further
    for parent in ("father", "mother"):
        fam[parent] = fam[parent].where(~fam[parent].isin(["0", "-9"]))
    if fam["iid"].iloc[0].upper() in ("IID", "ID") and _phenotype(fam["phenotype"][:1]) is None:
        raise ValueError(f"The first line of {path} is a header. Remove it, or start it with #.")
    fam["sex"] = fam["sex"].str.upper().map({"1": 1.0, "M": 1.0, "2": 2.0, "F": 2.0}).astype(float)
    if (values := _phenotype(fam["phenotype"])) is None:
        values = pd.to_numeric(fam["phenotype"], errors="coerce").astype(float)
        warn(
            f"The phenotype {listing(fam['phenotype'][values.isna()].unique())} in {path} is not a "
            "number, and counts as missing, as it does in PLINK. If it is not, write it as one.",
            DesignWarning,
        )
        values = values.where(values != -9)
    # PLINK's own rule for cases and controls. A column of 0 and 1 alone is left as it is.
    is_status = values.dropna().isin([0, 1, 2]).all() and ((values == 2).any() or not values.any())
    fam["phenotype"] = values.where(values != 0) if is_status else values
    for name in further:
        fam[name] = fam[name] if (values := _phenotype(fam[name])) is None else values
    return fam.set_axis(sample_labels(fam["fid"], fam["iid"], path).rename(None))


def _phenotype(words: pd.Series) -> pd.Series | None:
    values = pd.to_numeric(words, errors="coerce").astype(float)
    unread = values.isna() & ~words.str.lower().isin(["na", "n/a", "nan", "none", "."])
    return None if unread.any() else values.where(values != -9)


def _read_bim(path: Path) -> pd.DataFrame:
    """Read a .bim. As in PLINK, the distance may be absent, and later fields are ignored."""
    bim = read_words(path, _BIM, len(_BIM) - 1)
    if bim.shape[1] < len(_BIM):
        bim.insert(2, "cm", "0")
    bim = bim.set_axis(_BIM, axis=1)
    try:
        # R writes 100000 as 1e+05.
        numbers = bim[["cm", "position"]].replace(["NA", "."], "nan").astype(float)
        return bim.assign(cm=numbers["cm"], position=numbers["position"].astype(np.int64))
    except ValueError as error:
        raise ValueError(
            f"A distance or position in {path} is not a number ({error}). Remove any header "
            "line, and write 0 where one is unknown."
        ) from error


def read_bims(paths: list[Path]) -> tuple[pd.DataFrame, list[int], Array]:
    """One table, indexed by distinct labels, and the number of variants in each file.

    Last come the places of the table's variants among all of those.
    """
    parts = list(map(_read_bim, paths))
    bim = pd.concat(parts, ignore_index=True)
    counts = list(map(len, parts))
    kept = np.flatnonzero(bim["position"] >= 0)
    if not len(kept):
        raise ValueError(
            f"Every position in {paths[0]} is negative, which tells PLINK to leave the variant "
            "out. Write 0 where a position is unknown."
        )
    if len(kept) < len(bim):
        warn(
            f"{counted(len(bim) - len(kept), 'variant')} with a negative position "
            f"({listing(bim['variant'][bim['position'] < 0], 3)}) will be left out, as PLINK "
            "does. To keep them, correct their positions in the .bim.",
            DesignWarning,
        )
        bim = bim.iloc[kept]
    labels = bim["variant"].copy()
    if (shared := labels.duplicated(keep=False) | (labels == ".")).any():
        _report_repeats(bim[shared], np.repeat(list(map(str, paths)), counts)[kept][shared])
        place = bim.loc[shared, ["chromosome", "position", "allele1", "allele2"]].astype(str)
        spelt = place["chromosome"].str.cat(place.iloc[:, 1:], sep=":")
        copies = spelt.groupby(spelt).cumcount()
        labels[shared] = spelt.where(copies == 0, spelt + "#" + (copies + 1).astype(str))
    return bim.set_axis(pd.Index(labels).rename(None)), counts, kept


def _report_repeats(bim: pd.DataFrame, files: Array) -> None:
    """Variants are the same if they share a chromosome and an id, or else a place and alleles."""
    low, high = np.sort(bim[["allele1", "allele2"]].to_numpy(object), axis=1).T
    place = bim["position"].astype(str).astype(object) + ":" + low + ":" + high
    names = bim["variant"].where(bim["variant"] != ".", place)
    first = (
        pd.Series(files, bim.index)
        .groupby([chromosome_codes(bim["chromosome"]), names])
        .transform("first")
    )
    if (again := (first != files).to_numpy()).any():
        warn(
            f"{files[again][0]} repeats variants of {first[again].iloc[0]}. In all, "
            f"{counted(int(again.sum()), 'variant')} of an earlier file would count twice "
            f"({listing(names[again], 3)}). Leave a file out, or remove them from it with "
            "plink --exclude.",
            DesignWarning,
        )
