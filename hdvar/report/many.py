"""The warnings, table, summary and plot of several outcomes."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hdvar._support.messages import counted, listing, shorten
from hdvar._support.numerics import Array
from hdvar.exceptions import DesignWarning, warn
from hdvar.fitting.store import Fit
from hdvar.inference.check_kinds import SHORTFALL, TOTAL
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.methods import METHODS
from hdvar.report import components, notes
from hdvar.report.diagnostics import FAILURES, VERDICTS, instruction, remedy
from hdvar.report.diagnostics import reasons as why_failed
from hdvar.report.digits import figure, interval_headings, p_value
from hdvar.report.frames import KINDS, intervals, kind_of
from hdvar.report.plots import new_axes, plain
from hdvar.report.rendering import Summary
from hdvar.report.summary import covariates
from hdvar.report.tables import Grid, Header
from hdvar.report.verdict import NOT_CHECKED, Verdict

_MOST_ROWS = 40
_ROWS_OF_MANY = 20
_MOST_NOTES = 5
_MOST_REMEDIES = 3
_PARTS = ("", "_se", "_lower", "_upper")
NOT_FITTED = "not fitted"


def announce(fits: dict[str, Fit], reasons: dict[str, str]) -> None:
    """Raise the fits' warnings. `reasons` says why the other outcomes have no fit."""
    if reasons:
        name, reason = next(iter(reasons.items()))
        warn(f"{listing(reasons)} could not be fitted. For {name!r}: {reason}", DesignWarning)
    notes.announce(fits, _failure_message(fits), several=True)


def false_discovery_rates(pvalues: Array) -> Array:
    """Benjamini and Hochberg's adjustment, among the p-values that are not NaN."""
    from statsmodels.stats.multitest import fdrcorrection  # which is slow to import

    rates = np.full(len(pvalues), np.nan)
    tested = ~np.isnan(pvalues)
    if tested.any():
        rates[tested] = fdrcorrection(pvalues[tested])[1]
    return rates


def frame(
    names: list[str],
    fits: dict[str, Fit],
    reasons: dict[str, str],
    alpha: float,
    method: str | None,
) -> pd.DataFrame:
    columns = [name + part for name in NAMES for part in _PARTS]
    numbers = np.full((len(names), len(columns) + 2), np.nan)
    sizes = np.zeros(len(names), dtype=int)
    verdicts = []
    messages = []
    for i, name in enumerate(names):
        if (fit := fits.get(name)) is None:
            verdicts.append(NOT_FITTED)
            messages.append(reasons[name])
            continue
        parameters = Parameters.of(fit.estimate, fit.description.variance)
        ends = intervals(fit, alpha, method)
        numbers[i, :-2] = np.column_stack([parameters.values, parameters.errors, ends]).ravel()
        numbers[i, -2] = next((test.pvalue for test in fit.cheap_tests()), np.nan)
        sizes[i] = fit.description.nobs
        verdicts.append(VERDICTS[fit.diagnosis.passed])
        messages.append(" ".join([*why_failed(fit), remedy(fit)]).strip())
    numbers[:, -1] = false_discovery_rates(numbers[:, -2])
    table = pd.DataFrame(numbers, pd.Index(names, name="outcome"), [*columns, "pvalue", "fdr"])
    table.insert(0, "n", sizes)
    methods = [fits[name].method if name in fits else "" for name in names]
    return table.assign(checks=verdicts, reason=messages, method=methods)


def kinds(fits: dict[str, Fit], method: str | None) -> str:
    """The kind of the outcomes' intervals, in words."""
    return " or ".join(sorted({KINDS[kind_of(fit, method)] for fit in fits.values()}))


def _distinct(names: Iterable[str]) -> str:
    """Each name once, the commonest first."""
    return ", ".join(name for name, _ in Counter(names).most_common())


def _failure_message(fits: dict[str, Fit]) -> str | None:
    failed = {name: fit.diagnosis for name, fit in fits.items() if fit.diagnosis.failed}
    if not failed:
        return None
    method = _distinct(fits[name].method for name in failed)
    causes = {name: why_failed(fits[name])[0] for name in failed}
    counts = Counter(causes.values())
    typical = max(causes, key=lambda name: counts[causes[name]])
    whose = "" if len(counts) == 1 else f"For {typical!r}: "
    return (
        f"Do not rely on {len(failed):,} of these {len(fits):,} estimates "
        f"(by {method}): {listing(failed)}. {whose}{causes[typical]} {_remedy(fits)} "
        f"{_by_chance(fits)} The column reason of summary_frame() explains each."
    )


def _remedy(fits: dict[str, Fit]) -> str:
    """What the failed outcomes' own messages advise, the commonest first."""
    names = defaultdict(list)
    for name, fit in fits.items():
        if fit.diagnosis.failed:
            names[instruction(fit)].append(name)
    ranked = sorted(names, key=lambda each: -len(names[each]))[:_MOST_REMEDIES]
    if len(names) == 1:
        return ranked[0]
    return " ".join(f"For {listing(names[each], 3)}: {each}" for each in ranked)


def _by_chance(fits: dict[str, Fit]) -> str:
    rate = max(METHODS[fit.method].false_alarm_rate for fit in fits.values())
    count = f", or {rate * len(fits):,.0f} of these" if rate * len(fits) >= 1 else ""
    sentence = f"Chance alone fails up to about {rate:.0%} of sound outcomes{count}."
    if {SHORTFALL, TOTAL} & {each.kind for fit in fits.values() for each in fit.diagnosis.failed}:
        sentence += " It fails more if the predictors are nearly collinear, as in spectra."
    return sentence


def summary(table: pd.DataFrame, fits: dict[str, Fit], alpha: float, method: str | None) -> Summary:
    first = next(iter(fits.values()))
    fitted = table[table["checks"] != NOT_FITTED]
    described = first.description
    verdicts = table["checks"].value_counts()
    discoveries = int((table["fdr"] < alpha).sum())
    header = [
        ["Outcomes:", f"{len(table):,}", "No. Observations:", _range(fitted["n"])],
        [
            "Method:",
            _distinct(fitted["method"]),
            "No. Predictors (d):",
            _range([r.description.d for r in fits.values()]),
        ],
        [
            "Covariance Type:",
            _distinct(fit.cov_type for fit in fits.values()),
            "Checks passed:",
            f"{verdicts.get('passed', 0):,}",
        ],
        [
            "Covariates:",
            covariates(described),
            "Checks FAILED:",
            f"{verdicts.get('FAILED', 0):,}",
        ],
        [
            f"Signal at FDR {alpha:g}:",
            f"{discoveries:,}" if table["fdr"].notna().any() else "not run",
            "Not fitted:",
            f"{len(table) - len(fitted):,}",
        ],
    ]
    grids: list[Grid] = [Header(header, title="High-Dimensional Regression: Several Outcomes")]
    shown = table
    written = []
    if len(table) > _MOST_ROWS:
        quantiles = fitted["r2"].quantile([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
        headings = ["", "least", "10%", "25%", "median", "75%", "90%", "most"]
        grids.append(Grid.of(headings, [["r2", *map(figure, quantiles)]]))
        shown = fitted.sort_values("r2", ascending=False).head(_ROWS_OF_MANY)
        written.append(
            f"The table shows the {len(shown)} largest shares of {len(fitted):,}, which chance has "
            "helped to be so. summary_frame() has them all."
        )
    ends = interval_headings(alpha)
    grids.append(
        Grid.of(
            ["", "n", "sigma2", "r2", *ends, "FDR", "checks"],
            [_line(name, row, alpha) for name, row in shown.iterrows()],
        )
    )

    written += _reasons(table) + _common_notes(fits)
    written.append(
        f"The {kinds(fits, method)} intervals are for r2. FDR is the test of signal's, by "
        "Benjamini and Hochberg."
    )
    if _disagree(shown, alpha).any():
        written.append(
            'FDR reads "unclear" where the interval lies above 0, yet the test finds no signal.'
        )
    return Summary(grids, written, _verdict(fits, verdicts))


def _verdict(fits: dict[str, Fit], verdicts: pd.Series) -> Verdict:
    details = []
    first = next(iter(fits.values())).estimate
    if first.components and first.has_random_intercept:
        details.append(
            f"r2 includes the variance of {components.intercepts(first.components)}. For the share "
            "of each part, such as a heritability, see components."
        )
    if any("probes" in fit.estimate.settings for fit in fits.values()):
        details.append("The traces are randomized.")
    if message := _failure_message(fits):
        failure = f"Checks FAILED for {counted(int(verdicts['FAILED']), 'outcome')}."
        return Verdict(failure, [*details, message], failure)
    if verdicts.get("passed", 0) == len(fits):
        return Verdict("Checks passed for every outcome that was fitted.", details)
    return Verdict(NOT_CHECKED, details)


def _range(values: Any) -> str:
    low, high = min(values), max(values)
    return str(low) if low == high else f"{low} to {high}"


def _disagree(rows: Any, alpha: float) -> Any:
    """Whether the interval shows signal, and the test does not."""
    return (rows["r2_lower"] > 0) & (rows["pvalue"] > alpha)


def _line(name: Any, row: pd.Series, alpha: float) -> list[str]:
    if row["checks"] == NOT_FITTED:
        return [shorten(name, 40), NOT_FITTED]
    shares = (f"{row[column]:.3f}" for column in ("r2", "r2_lower", "r2_upper"))
    fdr = "" if np.isnan(row["fdr"]) else p_value(row["fdr"], digits=2)
    fdr = "unclear" if _disagree(row, alpha) else fdr
    return [shorten(name, 60), str(row["n"]), figure(row["sigma2"]), *shares, fdr, row["checks"]]


def _reasons(table: pd.DataFrame) -> list[str]:
    reasons = table.loc[table["checks"] == NOT_FITTED, "reason"]
    written = [f"{name!r} was not fitted. {why}" for name, why in reasons.head(_MOST_NOTES).items()]
    if hidden := len(reasons) - len(written):
        written.append(f"summary_frame() says why {counted(hidden, 'more outcome')} went unfitted.")
    return written


def _common_notes(fits: dict[str, Fit]) -> list[str]:
    """The notes that all the outcomes have, and a pointer to the rest. Failures are told apart."""
    own = {
        name: [k for k in notes.notes(fit) if not k.startswith(FAILURES)]
        for name, fit in fits.items()
    }
    counts = Counter(note for written in own.values() for note in written)
    common = [note for note, count in counts.items() if count == len(fits)]
    if others := [name for name, written in own.items() if len(written) > len(common)]:
        return [*common, f"The summaries of {listing(others)} have notes of their own."]
    return common


def plot(table: pd.DataFrame, method: str, alpha: float, kind: str, ax: Any) -> Any:
    fitted = table[table["checks"] != NOT_FITTED].sort_values("r2", ascending=False)
    named = len(fitted) <= _MOST_ROWS
    ax = new_axes(ax, (7.2, 1.9 + 0.24 * len(fitted) if named else 4.8))
    places = np.arange(1, len(fitted) + 1)
    failed = (fitted["checks"] == "FAILED").to_numpy()
    ax.axvspan(0, 1, color="0.94", zorder=0)
    passed = "checks passed" if (fitted["checks"] == "passed").any() else "not fully checked"
    for chosen, colour, marker, label in (
        (~failed, "C0", "o", passed),
        (failed, "C3", "x", "checks FAILED"),
    ):
        if chosen.any():
            part = fitted[chosen]
            style = {"color": colour, "rasterized": len(fitted) > 1000}
            thin = {"lw": 1.5} if named else {"lw": 0.6, "alpha": min(60 / len(fitted), 0.5) + 0.03}
            ax.hlines(places[chosen], part["r2_lower"], part["r2_upper"], **thin, **style)
            ax.plot(part["r2"], places[chosen], marker, ms=6 if named else 3, label=label, **style)
    if named:
        ax.set_yticks(places, [plain(shorten(name, 30)) for name in fitted.index])
    else:
        ax.set_ylabel("Outcomes, by rank")
    margin = 0.6 if named else 0.02 * len(fitted)
    ax.set_ylim(len(fitted) + margin, 1 - margin)
    ax.set_xlabel(
        f"Share explained r2, with {100 * (1 - alpha):g}% {kind} interval\n"
        "(shaded: possible values)"
    )
    left_out = f", and {len(table) - len(fitted):,} not fitted" if len(table) > len(fitted) else ""
    ax.set_title(f"{counted(len(fitted), 'outcome')} by {method}{left_out}", pad=24)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax.figure
