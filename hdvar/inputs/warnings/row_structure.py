"""Groups and times that the data offer, when the model declares none."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.containers import containers
from hdvar.exceptions import Remarks
from hdvar.inputs.arguments.groups_and_time import group_codes
from hdvar.inputs.arguments.times import read_time
from hdvar.inputs.dataset import Dataset, Provenance
from hdvar.problem.noise.dependence import Dependence

_UNIT = re.compile(
    r"(.*[_. ])?(id|group|cluster|subject|patient|person|individual|household|family|firm|"
    r"school|site|county|country|unit)([_. ]?id)?",
    re.IGNORECASE,
)
_TIME = re.compile(r"(.*[_. ])?(t|time|timestamp|date|day|week|month|quarter|year)", re.IGNORECASE)
_MOST_UNUSED = 40
_FEWEST_RUNS = 3


@dataclass(frozen=True, eq=False)
class Structure:
    """A way in which the rows might depend on each other."""

    dependence: Dependence
    rows: str  # which would be alike, as the subject of a sentence
    arguments: str  # that declare it, as they would be typed; empty if none can
    source: Literal["labels", "order", "cycle", "declared"]  # what suggests it


@dataclass(frozen=True)
class _Variable:
    values: pd.Series
    name: str  # for a sentence
    spelling: str  # as an argument
    is_unit: bool  # whether its name or its place says that it tells units apart
    is_time: bool
    is_spare: bool  # whether declaring it leaves the predictors as they are


def candidate_labels(labels: list[str], used: list[int]) -> list[int]:
    """The positions of the columns that might hold groups or times, and are worth keeping."""
    unused = sorted(set(range(len(labels))).difference(used))[:_MOST_UNUSED]
    # Most labels are such as x12 or rs4711, and the patterns would take long to say so.
    worded = (j for j, label in enumerate(labels) if label[-1:].isalpha())
    named = [j for j in worded if _UNIT.fullmatch(labels[j]) or _TIME.fullmatch(labels[j])]
    return sorted({*named[:_MOST_UNUSED], *unused})


def structures(dataset: Dataset) -> list[Structure]:
    """The ways in which the rows might depend: groups, then times, and their own order last.

    Declared times come alone. Declared groups leave only the order within them.
    """
    declared = dataset.dependence
    if declared and declared.time is not None:
        return [Structure(declared, "", "", "declared")]
    return ([] if declared else _labelled(dataset)) + _in_order(dataset)


def _in_order(dataset: Dataset) -> list[Structure]:
    places = _places(dataset.origin)
    if (np.diff(places) <= 0).any():
        return []
    groups = dataset.dependence.groups if dataset.dependence else None
    series = Dependence(groups, places.astype(float))
    alike = "Neighbouring rows"
    arguments = f"time=np.arange(len({'data' if dataset.formula else 'endog'}))"
    if groups is not None:
        alike = f"{alike} of a group"
        arguments = f"its groups and {arguments}"
    return [Structure(series, alike, arguments, "order")]


def _labelled(dataset: Dataset) -> list[Structure]:
    variables = list(_variables(dataset))
    times = [(each, values) for each in variables if (values := _as_time(each)) is not None]
    offered = [each for unit in variables for each in _grouped(unit, times)]
    for time, values in times:
        if not len((series := Dependence(None, values)).tied_rows()):
            alike = f"Rows that are close in {time.name}"
            offered.append(Structure(series, alike, f"time={time.spelling}", "labels"))
    return offered


def _grouped(unit: _Variable, times: list[tuple[_Variable, Array]]) -> list[Structure]:
    """The groups that a variable may hold, and the series within them if there are times too."""
    if (codes := _as_groups(unit)) is None:
        return []
    groups = Dependence(codes, None)
    alike = f"Rows with the same {unit.name}"
    arguments = f"groups={unit.spelling}"
    whole = Structure(groups, alike, arguments, "labels" if unit.is_unit else "order")
    for time, values in times:
        if time.is_spare and not len((within := Dependence(codes, values)).tied_rows()):
            both = f"{arguments}, time={time.spelling}"
            whole = replace(whole, arguments=both)
            alike = f"{alike} that are close in {time.name}"
            return [whole, replace(whole, dependence=within, rows=alike, source="labels")]
    return [whole]


def cycle(series: Structure, period: int) -> Structure:
    """Rows whole periods apart, as in a season, or in a panel that is sorted by its dates."""
    alike = f"Rows that are {period} steps apart"
    return replace(series, dependence=series.dependence.cycle(period), rows=alike, source="cycle")


def _places(origin: Provenance) -> Array:
    """Where the rows that are used stand in the caller's data."""
    keep = origin.mask.keep
    return np.flatnonzero(keep) if origin.positions is None else origin.positions[keep]


def _variables(dataset: Dataset) -> Iterator[_Variable]:
    origin = dataset.origin
    index = origin.index
    owner = "data"
    if not dataset.formula:
        labelled = any(isinstance(each, pd.Series | pd.DataFrame) for each in origin.watched[:1])
        owner = "endog" if labelled else "kernel" if dataset.kernels else "exog"
    for level, name in enumerate([] if isinstance(index, pd.RangeIndex) else index.names):
        spelling = f"{owner}.index" + (f".get_level_values({level})" if index.nlevels > 1 else "")
        is_named = isinstance(name, str)
        if is_named and dataset.formula and name not in origin.columns:
            spelling = f'"{name}"'
        values = pd.Series(index.get_level_values(level))
        words = repr(name) if name else "index"
        is_time = _is_dated(values) or bool(is_named and _TIME.fullmatch(name))
        yield _Variable(values, words, spelling, True, is_time, True)
    used = {origin.columns[j] for j in origin.used} if origin.label_columns else set()
    for name, column in origin.label_columns.items():
        values = containers.loaded(column).iloc[_places(origin)]
        is_time = _is_dated(values) or bool(_TIME.fullmatch(name))
        is_unit = bool(_UNIT.fullmatch(name))
        yield _Variable(values, repr(name), f'"{name}"', is_unit, is_time, name not in used)


def _is_dated(values: pd.Series) -> bool:
    return values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype)


def _as_groups(variable: _Variable) -> Array | None:
    """The codes of a variable's groups. Unless it is named like a unit, they must come in runs."""
    if not (variable.is_unit or variable.is_spare) or variable.values.isna().any():
        return None
    with suppress(TypeError):
        codes = group_codes(variable.values, variable.values.index)
        count = codes.max() + 1
        runs = np.count_nonzero(np.diff(codes)) + 1
        if 1 < count <= 0.75 * len(codes) and (variable.is_unit or _FEWEST_RUNS <= count == runs):
            return codes
    return None


def _as_time(variable: _Variable) -> Array | None:
    if variable.is_time and not variable.values.isna().any():
        with suppress(TypeError, ValueError):
            return read_time(variable.values, Remarks(quiet=True))
    return None
