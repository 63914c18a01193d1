"""The `join` argument: which row of each argument goes with each row of the outcome."""

import numpy as np

from hdvar._support.messages import counted, listing
from hdvar._support.numerics import Array
from hdvar.containers.row_labels import RowLabels, mismatch, positions_in
from hdvar.exceptions import MissingValueWarning, Remarks
from hdvar.inputs.arguments.missing import TOLERATED_LOSS


def inner_join(
    reference: RowLabels, others: dict[str, tuple[int, RowLabels | None]], remarks: Remarks
) -> tuple[dict[str, Array], Array]:
    """For each row of the reference, its position in each of the others, or else -1.

    Those are given by their number of rows and their labels. One without labels is in the order
    of the reference. A mask of the rows that all of them have is returned too.
    """
    rows = len(reference.index)
    name = reference.name
    positions = {k: positions_in(labels, reference) for k, (_, labels) in others.items() if labels}
    shared = np.ones(rows, bool)
    for other, (_, labels) in others.items():
        if labels and (positions[other] < 0).all():
            raise ValueError(mismatch(labels, reference))
        shared &= positions.get(other, 0) >= 0
    if not shared.any():
        raise ValueError(
            f"No row of {name} is in all of {listing(positions, quote=False)}. Check that they use "
            "the same ids."
        )

    reordered = [
        k for k in positions if others[k][0] == rows and (positions[k] != np.arange(rows)).any()
    ]
    for other in (k for k in others if k not in positions):
        if others[other][0] != rows:
            raise ValueError(
                f"{other} has no labels to join by, and has {others[other][0]:,} rows where "
                f"{name} has {rows:,}. Give it an index, or one row for each row of {name}."
            )
        if reordered:
            remarks.add(
                f"{other} has no labels, so its rows are taken to be in the order of {name}, and "
                f"not in that of {reordered[0]}. To be sure, make it a Series or DataFrame with "
                "the index that it belongs to."
            )

    sizes = {name: (rows, int(shared.sum()))}
    sizes |= {k: (others[k][0], len(np.unique(each[shared]))) for k, each in positions.items()}
    if any(kept < size for size, kept in sizes.values()):
        losses = (f"{k} lost {size - kept:,} of {size:,}" for k, (size, kept) in sizes.items())
        remarks.add(
            f'join="inner" kept the {counted(sizes[name][1], "row")} that all the labelled '
            f"arguments have: {', '.join(losses)}.",
            MissingValueWarning if shared.mean() < 1 - TOLERATED_LOSS else None,
        )
    return positions, shared
