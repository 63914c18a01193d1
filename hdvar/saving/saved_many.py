"""The saved form of the results for several outcomes.

Each outcome is saved as it would be alone, but for its spectrum and labels. What outcomes
share stands once, and arrays are base64 of little-endian doubles, as there may be thousands.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from hdvar.codecs.blocks import DOUBLES, REAL, TEXT, WHOLE, added, keyed
from hdvar.codecs.columns import read_columns
from hdvar.codecs.estimates import QUADRATURE
from hdvar.fitting.pairs import Correlations
from hdvar.fitting.store import Fit
from hdvar.inference.correlation import Correlation
from hdvar.saving import saved_form
from hdvar.solvers.statistics import Spectrum

ByOutcome = dict[str, tuple[Fit, list[str] | None]]  # each fit, with its predictors' labels
ByPair = dict[tuple[str, str, float], Correlations]

_CORRELATION = keyed(
    first=TEXT,
    second=TEXT,
    alpha=REAL,
    component=added(TEXT),
    n=WHOLE,
    note=TEXT,
    **dict.fromkeys(
        "signal_corr signal_corr_se lower upper noise_corr noise_corr_se".split(), REAL
    ),
)


def to_plain(
    names: list[str], fits: ByOutcome, reasons: dict[str, str], correlations: ByPair
) -> dict[str, Any]:
    shared: list[Any] = []
    places: dict[int, int] = {}

    def place(value: Any, write: Callable[[Any], Any]) -> int:
        if id(value) not in places:
            shared.append(write(value))
            places[id(value)] = len(shared) - 1
        return places[id(value)]

    def one(fit: Fit, labels: list[str] | None) -> dict[str, Any]:
        state = saved_form.write_fit(fit, labels, place, apart="spectrum") | {"spectrum": None}
        if spectrum := fit.known("spectrum"):
            axes = place(spectrum.eigenvalues, lambda _: _write_axes(spectrum))
            sizes = [float(spectrum.mean_eigenvalue), int(spectrum.d), float(spectrum.kurtosis)]
            state["spectrum"] = [axes, DOUBLES.write(spectrum.squares), *sizes]
        return state

    outcomes = {name: one(*each) for name, each in fits.items()}
    pairs = [
        _CORRELATION.write(
            vars(each) | {"first": first, "second": second, "alpha": alpha, "component": component}
        )
        for (first, second, alpha), by_component in correlations.items()
        for component, each in by_component.items()
    ]
    content = {"names": list(names), "outcomes": outcomes, "reasons": dict(reasons)}
    return saved_form.sealed(
        saved_form.SEVERAL_OUTCOMES, content | {"shared": shared, "correlations": pairs}
    )


def from_plain(
    state: Any, passed: Mapping[str, Any]
) -> tuple[list[str], ByOutcome, dict[str, str], ByPair]:
    with saved_form.opening(state, saved_form.SEVERAL_OUTCOMES):
        shared = state["shared"]
        fits = {}
        axes: dict[int, dict[str, Any]] = {}
        columns = cache(lambda place: read_columns(shared[place], passed))
        for name, own in state["outcomes"].items():
            spectrum = None
            if own["spectrum"]:
                place, squares, mean_eigenvalue, d, kurtosis = own["spectrum"]
                if place not in axes:
                    axes[place] = _read_axes(*shared[place])
                sizes = {"mean_eigenvalue": mean_eigenvalue, "d": d, "kurtosis": kurtosis}
                spectrum = Spectrum(squares=DOUBLES.read(squares), **axes[place], **sizes)
            labels = None if own["labels"] is None else shared[own["labels"]]
            fits[name] = (
                saved_form.read_fit(own, state["format_version"], columns, spectrum),
                labels,
            )
        correlations: ByPair = {}
        for each in map(_CORRELATION.read, state["correlations"]):
            *pair, component = map(each.pop, ("first", "second", "alpha", "component"))
            correlations.setdefault(tuple(pair), {})[component] = Correlation(**each)
        return state["names"], fits, state["reasons"], correlations


def _write_axes(spectrum: Spectrum) -> list[Any]:
    quadrature = [QUADRATURE.write(spectrum.quadrature)] if spectrum.quadrature else []
    return [DOUBLES.write(spectrum.eigenvalues), DOUBLES.write(spectrum.counts), *quadrature]


def _read_axes(eigenvalues: str, counts: str, quadrature: Any = None) -> dict[str, Any]:
    return {
        "eigenvalues": DOUBLES.read(eigenvalues),
        "counts": DOUBLES.read(counts).astype(float if quadrature else int),
        "shared": {},
        "quadrature": QUADRATURE.read(quadrature),
    }
