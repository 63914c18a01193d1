"""The saved form of the results for several outcomes.

Each outcome is saved as it would be alone, but for its spectrum and labels. What outcomes
share stands once, and arrays are base64 of little-endian doubles, as there may be thousands.
"""

import base64
from typing import Any

import numpy as np

from hdvar._support.numerics import Array
from hdvar.algebra.statistics import Spectrum
from hdvar.fitting.pairs import Correlations
from hdvar.fitting.store import Fit
from hdvar.inference.correlation import Correlation
from hdvar.report import saved_form

Parts = dict[str, tuple[Fit, list[str] | None]]  # each fit, with its predictors' labels
ByPair = dict[tuple[str, str, float], Correlations]

_CORRELATION_KEYS = "signal_corr signal_corr_se lower upper noise_corr noise_corr_se".split()


def to_plain(
    names: list[str], parts: Parts, reasons: dict[str, str], correlations: ByPair
) -> dict[str, Any]:
    shared: list[Any] = []
    places: dict[int, int] = {}

    def place(value: Any, written: Any) -> int:
        if id(value) not in places:
            places[id(value)] = len(shared)
            shared.append(written())
        return places[id(value)]

    def one(fit: Fit, labels: list[str] | None) -> dict[str, Any]:
        state = saved_form.write_fit(fit, spectrum=None)
        state["labels"] = None if labels is None else place(labels, lambda: list(labels))
        state["spectrum"] = None
        if spectrum := fit.known("spectrum"):
            axes = place(spectrum.eigenvalues, lambda: _write_axes(spectrum))
            sizes = [float(spectrum.mean_eigenvalue), int(spectrum.d), float(spectrum.kurtosis)]
            state["spectrum"] = [axes, _text(spectrum.squares), *sizes]
        return state

    outcomes = {name: one(*each) for name, each in parts.items()}
    pairs = [
        {"first": first, "second": second, "alpha": alpha, "n": int(each.n), "note": each.note}
        | {key: float(getattr(each, key)) for key in _CORRELATION_KEYS}
        | ({} if component is None else {"component": component})
        for (first, second, alpha), found in correlations.items()
        for component, each in found.items()
    ]
    content = {"names": list(names), "outcomes": outcomes, "reasons": dict(reasons)}
    return saved_form.sealed(
        saved_form.SEVERAL_OUTCOMES, content | {"shared": shared, "correlations": pairs}
    )


def from_plain(state: Any) -> tuple[list[str], Parts, dict[str, str], ByPair]:
    with saved_form.opening(state, saved_form.SEVERAL_OUTCOMES):
        shared, parts = state["shared"], {}
        axes: dict[int, dict[str, Any]] = {}
        for name, own in state["outcomes"].items():
            spectrum = None
            if own["spectrum"]:
                place, squares, mean_eigenvalue, d, kurtosis = own["spectrum"]
                if place not in axes:
                    axes[place] = _read_axes(*shared[place])
                sizes = {"mean_eigenvalue": mean_eigenvalue, "d": d, "kurtosis": kurtosis}
                spectrum = Spectrum(squares=_array(squares), **axes[place], **sizes)
            labels = None if own["labels"] is None else shared[own["labels"]]
            parts[name] = saved_form.read_fit(own, spectrum), labels
        correlations: ByPair = {}
        for each in state["correlations"]:
            found = correlations.setdefault((each["first"], each["second"], each["alpha"]), {})
            found[each.get("component")] = Correlation(
                **{key: each[key] for key in (*_CORRELATION_KEYS, "n", "note")}
            )
        return state["names"], parts, state["reasons"], correlations


def _write_axes(spectrum: Spectrum) -> list[Any]:
    quadrature = [saved_form.QUADRATURE.write(spectrum.quadrature)] if spectrum.quadrature else []
    return [_text(spectrum.eigenvalues), _text(spectrum.counts), *quadrature]


def _read_axes(eigenvalues: str, counts: str, quadrature: Any = None) -> dict[str, Any]:
    return {
        "eigenvalues": _array(eigenvalues),
        "counts": _array(counts).astype(float if quadrature else int),
        "shared": {},
        "quadrature": saved_form.QUADRATURE.read(quadrature),
    }


def _text(array: Array) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def _array(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), dtype="<f8").astype(np.float64)
