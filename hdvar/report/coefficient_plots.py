"""The plot of a table of coefficients."""

import re
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.numerics import Array
from hdvar.report.plots import new_axes, plain

_MOST_ROWS = 40


def plot(frame: pd.DataFrame, title: str, label: str, ax: Any) -> Any:
    """`frame` is a summary_frame, and `label` is for the axis of the coefficients."""
    places = _places(frame.index) if len(frame) > _MOST_ROWS else None
    if places is not None:
        ax = new_axes(ax, (7.5, 4))
        _band(ax, frame.iloc[np.argsort(places)], np.sort(places), label)
    else:
        if len(frame) > _MOST_ROWS:
            title += f"\nThe {_MOST_ROWS} least p-values of {len(frame):,}, not adjusted for that"
            frame = frame.sort_values("pvalue", kind="stable").iloc[:_MOST_ROWS]
        ax = new_axes(ax, (6.5, 1.4 + 0.25 * len(frame)))
        _rows(ax, frame, label)
    ax.set_title(plain(title), fontsize="medium")
    return ax.figure


def _places(labels: pd.Index) -> Array | None:
    """The numbers in labels such as 900, 902 or nm900, nm902, if they are in order."""
    parts = [re.fullmatch(r"(\D*?)(-?\d+(?:\.\d+)?)(\D*)", label) for label in labels]
    matched = [part for part in parts if part]
    if len(matched) < len(parts) or len({(part[1], part[3]) for part in matched}) > 1:
        return None
    places = np.array([float(part[2]) for part in matched])
    return places if abs(np.sign(np.diff(places)).sum()) == len(places) - 1 else None


def _band(ax: Any, frame: pd.DataFrame, places: Array, label: str) -> None:
    """A coefficient that is not determined leaves a gap, and a mark on the axis."""
    is_open = frame["estimate"].isna().to_numpy()
    lower, upper = (frame[end].mask(is_open) for end in ("lower", "upper"))
    ax.fill_between(places, lower, upper, color="C0", alpha=0.25, lw=0, label="pointwise interval")
    ax.plot(places, frame["estimate"], color="C0", lw=1, label="estimate")
    if is_open.any():
        ax.plot(places[is_open], np.zeros(is_open.sum()), "x", color="C3", label="not determined")
    ax.axhline(0, color="0.3", lw=0.8)
    ax.set(xlabel="Predictor", ylabel=plain(label))
    ax.legend(frameon=False)


def _rows(ax: Any, frame: pd.DataFrame, label: str) -> None:
    is_open = frame["estimate"].isna().to_numpy()
    heights = np.arange(len(frame))
    known = frame[~is_open]
    ax.hlines(heights[~is_open], known["lower"], known["upper"], color="C0")
    ax.plot(known["estimate"], heights[~is_open], "o", color="C0")
    for height in heights[is_open]:
        where = ax.get_yaxis_transform()
        ax.text(0.02, height, "not determined", transform=where, va="center", color="C3")
    ax.axvline(0, color="0.3", lw=0.8)
    ax.set_yticks(heights, [plain(textwrap.fill(name, 45)) for name in frame.index])
    ax.set(xlabel=plain(label), ylim=(len(frame) - 0.4, -0.6))
