"""Which coefficients a user means, by their labels or by their terms."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from hdvar._support import validation
from hdvar._support.messages import listing
from hdvar._support.numerics import Array


def term_of(label: str) -> str:
    """The label without its levels, so that a[T.q]:x belongs to a:x."""
    return re.sub(r"(?<=.)\[.*?\](?=:|$)", "", label) if "[" in label else label


def by_term(labels: list[str]) -> dict[str, list[int]]:
    """The positions of each term's columns."""
    terms: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        terms.setdefault(term_of(label), []).append(position)
    return terms


def as_list(names: Any) -> list[str]:
    is_several = isinstance(names, Iterable) and not isinstance(names, str)
    listed = list(map(str, names)) if is_several else [str(names)]
    if not listed:
        raise ValueError("names is empty. Name a coefficient, or leave it out.")
    return listed


def first_positions(labels: list[str]) -> dict[str, int]:
    """A label that is repeated means its first column, as a covariate comes before a predictor."""
    return {label: j for j, label in reversed(list(enumerate(labels)))}


def locate(names: list[str], labels: list[str]) -> tuple[Array, list[str]]:
    """Their positions in the order given, and the names that match nothing. g stands for C(g)."""
    known = {label: [j] for label, j in first_positions(labels).items()}
    if not known.keys() >= set(names):
        terms = {term.replace(" ", ""): own for term, own in by_term(labels).items()}
        bare = {re.sub(r"\bC\((\w+)(,.*?)?\)(?=:|$)", r"\1", k): v for k, v in terms.items()}
        terms = bare | terms
        known = {k: own for k in names if (own := terms.get(k.replace(" ", "")))} | known
    positions = dict.fromkeys(j for name in names for j in known.get(name, []))
    return np.array(list(positions), int), [name for name in names if name not in known]


def mentioned(text: str, labels: list[str]) -> list[str]:
    """The term that the text is, or else the labels that stand in it as whole words."""
    if not locate([text], labels)[1]:
        return [text]
    candidates = (label for label in labels if label in text)
    return [k for k in candidates if re.search(rf"(?<![\w.]){re.escape(k)}(?![\w.\[])", text)]


def unknown_error(names: list[str], labels: list[str]) -> ValueError:
    return ValueError(
        f"There is no coefficient for {listing(names)}."
        f"{validation.suggestion(names[0], labels[:1000])} The names are "
        f"{listing(labels, 6)}. A constant column and a kernel have none."
    )
