"""The saved form of the results for several outcomes.

Each outcome is saved as it would be alone, but for its spectrum and labels. What outcomes
share stands once, and arrays are base64 of little-endian doubles, as there may be thousands.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from hdvar.codecs.blocks import DOUBLES
from hdvar.codecs.columns import read_columns, write_columns
from hdvar.fitting.pairs import Correlations
from hdvar.fitting.store import Fit
from hdvar.inference.correlation import Correlation
from hdvar.saving import saved_form
from hdvar.saving.saved_predictions import read_kept, write_kept
from hdvar.solvers.statistics import Spectrum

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
            shared.append(written())
            places[id(value)] = len(shared) - 1
        return places[id(value)]

    def one(fit: Fit, labels: list[str] | None) -> dict[str, Any]:
        state = saved_form.write_fit(fit, spectrum=None)
        state["labels"] = None if labels is None else place(labels, lambda: list(labels))
        state["predictions"] = write_kept(
            fit.kept, lambda each: place(each, partial(write_columns, each, fit.description.nobs))
        )
        state["spectrum"] = None
        if spectrum := fit.known("spectrum"):
            axes = place(spectrum.eigenvalues, lambda: _write_axes(spectrum))
            sizes = [float(spectrum.mean_eigenvalue), int(spectrum.d), float(spectrum.kurtosis)]
            state["spectrum"] = [axes, DOUBLES.write(spectrum.squares), *sizes]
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


def from_plain(
    state: Any, passed: Mapping[str, Any]
) -> tuple[list[str], Parts, dict[str, str], ByPair]:
    with saved_form.opening(state, saved_form.SEVERAL_OUTCOMES):
        shared, parts = state["shared"], {}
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
            fit = saved_form.read_fit(own, spectrum)
            fit.kept = read_kept(own, state["format_version"], columns)
            parts[name] = fit, labels
        correlations: ByPair = {}
        for each in state["correlations"]:
            found = correlations.setdefault((each["first"], each["second"], each["alpha"]), {})
            found[each.get("component")] = Correlation(
                **{key: each[key] for key in (*_CORRELATION_KEYS, "n", "note")}
            )
        return state["names"], parts, state["reasons"], correlations


def _write_axes(spectrum: Spectrum) -> list[Any]:
    quadrature = [saved_form.QUADRATURE.write(spectrum.quadrature)] if spectrum.quadrature else []
    return [DOUBLES.write(spectrum.eigenvalues), DOUBLES.write(spectrum.counts), *quadrature]


def _read_axes(eigenvalues: str, counts: str, quadrature: Any = None) -> dict[str, Any]:
    return {
        "eigenvalues": DOUBLES.read(eigenvalues),
        "counts": DOUBLES.read(counts).astype(float if quadrature else int),
        "shared": {},
        "quadrature": saved_form.QUADRATURE.read(quadrature),
    }
