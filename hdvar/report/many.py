"""The table, summary and plot of several outcomes."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import fdrcorrection

from hdvar._support.messages import counted, listing, shorten
from hdvar._support.typing import Array
from hdvar.inference.parameters import NAMES, Parameters
from hdvar.inference.referees import TAILS
from hdvar.inference.signal import SignalTest
from hdvar.report.check_names import by_plain_name
from hdvar.report.digits import figure, p_value
from hdvar.report.plots import new_axes, plain
from hdvar.report.record import Record
from hdvar.report.rendering import Summary
from hdvar.report.summary import VERDICTS
from hdvar.report.tables import Grid, Header
from hdvar.report.verdict import Verdict

_MOST_ROWS, _ROWS_OF_MANY = 40, 20
_MOST_NOTES = 5
_PARTS = ("", "_se", "_lower", "_upper")
NOT_FITTED = "not fitted"

Row = tuple[Record, Array, SignalTest | None]  # with the intervals


def frame(names: list[str], rows: dict[str, Row], reasons: dict[str, str]) -> pd.DataFrame:
    columns = [name + part for name in NAMES for part in _PARTS]
    numbers = np.full((len(names), len(columns) + 2), np.nan)
    sizes, verdicts, notes = np.zeros(len(names), dtype=int), [], []
    for i, name in enumerate(names):
        if name not in rows:
            verdicts.append(NOT_FITTED)
            notes.append(reasons[name])
            continue
        record, intervals, signal = rows[name]
        parameters = Parameters.of(record.estimate, record.description.unit)
        numbers[i, :-2] = np.column_stack([parameters.values, parameters.errors, intervals]).ravel()
        numbers[i, -2], sizes[i] = signal.pvalue if signal else np.nan, record.description.nobs
        verdicts.append(VERDICTS[record.diagnostics.passed])
        notes.append(" ".join(record.diagnostics.messages))
    if (tested := ~np.isnan(numbers[:, -2])).any():
        numbers[tested, -1] = fdrcorrection(numbers[tested, -2])[1]
    table = pd.DataFrame(numbers, pd.Index(names, name="outcome"), [*columns, "pvalue", "fdr"])
    table.insert(0, "n", sizes)
    return table.assign(checks=verdicts, reason=notes)


def failure_message(method: str, records: dict[str, Record]) -> str | None:
    failed = {name: each for name, each in records.items() if each.diagnostics.passed is False}
    if not failed:
        return None
    checks = [
        [c.name for c in each.diagnostics._checks if not c.passed] for each in failed.values()
    ]
    if method == "ridgepath" or (method == "ols" and any(names != [TAILS] for names in checks)):
        remedy = "Look at each one's summary()."
    elif all(names == [TAILS] for names in checks) and method in ("moments", "reml", "ols"):
        remedy = f'Only the standard errors are at fault: call fit("{method}", cov_type="robust").'
    else:
        remedy = 'Call fit("ridgepath") instead.'
    named = (by_plain_name(each.diagnostics._checks) for each in failed.values())
    commonest = Counter(k for own in named for k, c in own.items() if not c.passed).most_common(2)
    causes = " and ".join(f'"{name}" ({count:,})' for name, count in commonest)
    return (
        f'Do not rely on {len(failed):,} of these {len(records):,} estimates (method="{method}"): '
        f"{listing(failed)} failed their checks, most often {causes}. {remedy} The column "
        "reason of summary_frame() explains each."
    )


def summary(
    table: pd.DataFrame, records: dict[str, Record], alpha: float, bounded: bool
) -> Summary:
    first, fitted = next(iter(records.values())), table[table["checks"] != NOT_FITTED]
    described, verdicts = first.description, table["checks"].value_counts()
    found = int((table["fdr"] < alpha).sum())
    header = [
        ["Outcomes:", f"{len(table):,}", "No. Observations:", _range(fitted["n"])],
        [
            "Method:",
            first.method,
            "No. Predictors (d):",
            _range([r.description.d for r in records.values()]),
        ],
        ["Covariance Type:", first.cov_type, "Checks passed:", f"{verdicts.get('passed', 0):,}"],
        [
            "Covariates:",
            listing(described.covariates, 3, quote=False) or "none",
            "Checks FAILED:",
            f"{verdicts.get('FAILED', 0):,}",
        ],
        [
            f"Signal at FDR {alpha:g}:",
            f"{found:,}" if table["fdr"].notna().any() else "not run",
            "Not fitted:",
            f"{len(table) - len(fitted):,}",
        ],
    ]
    grids: list[Grid] = [Header(header, title="High-Dimensional Regression: Several Outcomes")]
    shown, notes = table, []
    if len(table) > _MOST_ROWS:
        quantiles = fitted["r2"].quantile([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])
        headings = ["", "least", "10%", "25%", "median", "75%", "90%", "most"]
        grids.append(Grid.of(headings, [["r2", *map(figure, quantiles)]]))
        shown = fitted.sort_values("r2", ascending=False).head(_ROWS_OF_MANY)
        notes.append(
            f"The table shows the {len(shown)} largest shares of {len(fitted):,}, which chance has "
            "helped to be so. summary_frame() has them all."
        )
    ends = [f"[{alpha / 2:.4g}", f"{1 - alpha / 2:.6g}]"]
    grids.append(
        Grid.of(
            ["", "n", "sigma2", "r2", *ends, "FDR", "checks"],
            [_line(*row) for row in shown.iterrows()],
        )
    )

    notes += _reasons(table) + _common_notes(records)
    kind = "bounded" if bounded else "Wald"
    notes.append(
        f"The {kind} intervals are for r2. FDR is the test of signal's, by Benjamini and Hochberg."
    )
    return Summary(grids, notes, _verdict(records, verdicts))


def _verdict(records: dict[str, Record], verdicts: pd.Series) -> Verdict:
    if message := failure_message(next(iter(records.values())).method, records):
        return Verdict(
            f"Checks FAILED for {counted(int(verdicts['FAILED']), 'outcome')}.", [message], True
        )
    if verdicts.get("passed", 0) == len(records):
        return Verdict("Checks passed for every outcome that was fitted.", [])
    return Verdict("NOT CHECKED: if this method's assumptions fail, it can be badly wrong.", [])


def _range(values: Any) -> str:
    low, high = min(values), max(values)
    return str(low) if low == high else f"{low} to {high}"


def _line(name: Any, row: pd.Series) -> list[str]:
    if row["checks"] == NOT_FITTED:
        return [shorten(name, 40), NOT_FITTED]
    shares = (f"{row[column]:.3f}" for column in ("r2", "r2_lower", "r2_upper"))
    fdr = "" if np.isnan(row["fdr"]) else p_value(row["fdr"], digits=2)
    return [shorten(name, 60), str(row["n"]), figure(row["sigma2"]), *shares, fdr, row["checks"]]


def _reasons(table: pd.DataFrame) -> list[str]:
    reasons = table.loc[table["checks"] == NOT_FITTED, "reason"]
    notes = [
        f"{name!r} was not fitted. {reason}" for name, reason in reasons.head(_MOST_NOTES).items()
    ]
    hidden = len(reasons) - len(notes)
    return notes + [
        f"summary_frame() says why {counted(hidden, 'more outcome')} went unfitted."
    ] * bool(hidden)


def _common_notes(records: dict[str, Record]) -> list[str]:
    """The notes that all the outcomes have, and a pointer to the rest."""
    own = {name: each.notes[each.diagnostics.passed is False :] for name, each in records.items()}
    counts = Counter(note for notes in own.values() for note in notes)
    common = [note for note, count in counts.items() if count == len(records)]
    others = [name for name, notes in own.items() if len(notes) > len(common)]
    return common + [f"The summaries of {listing(others)} have notes of their own."] * bool(others)


def plot(table: pd.DataFrame, method: str, alpha: float, bounded: bool, ax: Any) -> Any:
    fitted = table[table["checks"] != NOT_FITTED].sort_values("r2", ascending=False)
    named = len(fitted) <= _MOST_ROWS
    ax = new_axes(ax, (7.2, 1.9 + 0.24 * len(fitted) if named else 4.8))
    places, failed = np.arange(1, len(fitted) + 1), (fitted["checks"] == "FAILED").to_numpy()
    ax.axvspan(0, 1, color="0.94", zorder=0)
    passed = "checks passed" if (fitted["checks"] == "passed").any() else "not fully checked"
    for chosen, colour, marker, label in (
        (~failed, "C0", "o", passed),
        (failed, "C3", "x", "checks FAILED"),
    ):
        if chosen.any():
            part, style = fitted[chosen], {"color": colour, "rasterized": len(fitted) > 1000}
            thin = {"lw": 1.5} if named else {"lw": 0.6, "alpha": min(60 / len(fitted), 0.5) + 0.03}
            ax.hlines(places[chosen], part["r2_lower"], part["r2_upper"], **thin, **style)
            ax.plot(part["r2"], places[chosen], marker, ms=6 if named else 3, label=label, **style)
    if named:
        ax.set_yticks(places, [plain(shorten(name, 30)) for name in fitted.index])
    else:
        ax.set_ylabel("Outcomes, by rank")
    margin = 0.6 if named else 0.02 * len(fitted)
    ax.set_ylim(len(fitted) + margin, 1 - margin)
    kind = "bounded" if bounded else "Wald"
    ax.set_xlabel(
        f"Share explained r2, with {100 * (1 - alpha):g}% {kind} interval\n"
        "(shaded: possible values)"
    )
    left_out = f", and {len(table) - len(fitted):,} not fitted" * (len(table) > len(fitted))
    ax.set_title(f"{counted(len(fitted), 'outcome')} by {method}{left_out}", pad=24)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax.figure
