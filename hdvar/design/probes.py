"""Traces of the Gram matrix from random probes, without forming it."""

import numpy as np

from hdvar.design.adjustment import project_out
from hdvar.design.gram import GramOperator
from hdvar.design.summaries import Traces

DEFAULT_PROBES = 64


def probe_traces(
    gram: GramOperator, n: int, d: int, probes: int, rng: np.random.Generator
) -> Traces:
    """Hutchinson's estimator, applied to the Gram matrix less its mean eigenvalue.

    The estimator needs tr(G²) - tr(G)²/n, a small difference when d is far above n.
    Probing the centred matrix gives that difference with a small relative error.
    """
    dimension = n if gram.wide else gram.size
    vectors = rng.choice([-1.0, 1.0], size=(gram.size, probes))
    if gram.wide:
        vectors = project_out(gram.basis, vectors)

    product = gram.times(vectors)
    if gram.whitener is None:
        trace = float(gram.scan.squares.sum())
    else:
        trace = float(dimension * np.sum(vectors * product) / np.sum(vectors**2))
    mean = 1 / dimension
    once = product / trace - mean * vectors
    twice = gram.times(once) / trace - mean * once

    squares = np.einsum("ij,ij->j", once, once)
    square, cube = float(squares.mean()), float(np.sum(once * twice)) / probes
    return Traces(
        n,
        d,
        m1=trace / (n * d),
        square=square + mean,
        cube=cube + 3 * mean * square + mean**2,
        square_variance=float(squares.var(ddof=1)) / probes,
    )
