"""PLINK's and GCTA's small text files, which name samples and variants."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import listing

_FAM = ["fid", "iid", "father", "mother", "sex", "phenotype"]
_BIM = ["chromosome", "variant", "cm", "position", "allele1", "allele2"]


def read_words(path: Path, names: list[str] | None = None, **options: Any) -> pd.DataFrame:
    """Ids stay text, as "007" and "NA" are good ones."""
    options = {"dtype": str} | options
    try:
        table = pd.read_csv(
            path, sep=r"\s+", header=None, na_filter=False, quoting=csv.QUOTE_NONE, **options
        )
    except ValueError as error:
        raise ValueError(
            f"{path} cannot be read as a table ({str(error).strip()}). Write it again."
        ) from error
    if names and (table.shape[1] != len(names) or (table.iloc[:, -1] == "").any()):
        raise ValueError(
            f"Each line of {path} should have {len(names)} fields ({', '.join(names)}), and some "
            "do not. If it was cut short or edited, write it again."
        )
    return table.set_axis(names, axis=1) if names else table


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


def read_fam(path: Path) -> pd.DataFrame:
    fam = read_words(path, _FAM)
    for parent in ("father", "mother"):
        fam[parent] = fam[parent].where(~fam[parent].isin(["0", "-9"]))
    fam["sex"] = fam["sex"].map({"1": 1.0, "2": 2.0}).astype(float)
    values = pd.to_numeric(fam["phenotype"], errors="coerce").astype(float)
    unread = values.isna() & ~fam["phenotype"].str.lower().isin(["na", "nan", "none", "."])
    if unread.any():
        raise ValueError(
            f"The phenotype {listing(fam['phenotype'][unread].unique())} in {path} is not a "
            "number. Remove any header line, and write missing values as -9."
        )
    values = values.where(values != -9)
    # PLINK's own rule for cases and controls. A column of 0 and 1 alone is left as it is.
    is_status = values.dropna().isin([0, 1, 2]).all() and ((values == 2).any() or not values.any())
    fam["phenotype"] = values.where(values != 0) if is_status else values
    return fam.set_axis(sample_labels(fam["fid"], fam["iid"], path).rename(None))


def read_bims(paths: list[Path]) -> tuple[pd.DataFrame, list[int]]:
    """One table, indexed by distinct labels, and the number of variants in each file."""
    kinds = dict(enumerate([str, str, np.float64, np.int64, str, str]))
    parts = [read_words(path, _BIM, dtype=kinds) for path in paths]
    bim = pd.concat(parts, ignore_index=True)
    labels = bim["variant"].copy()
    if (shared := labels.duplicated(keep=False) | (labels == ".")).any():
        place = bim.loc[shared, ["chromosome", "position", "allele1", "allele2"]].astype(str)
        spelt = place["chromosome"].str.cat(place.iloc[:, 1:], sep=":")
        copies = spelt.groupby(spelt).cumcount()
        labels[shared] = spelt.where(copies == 0, spelt + "#" + (copies + 1).astype(str))
    return bim.set_axis(pd.Index(labels).rename(None)), [len(part) for part in parts]
