"""What the manual shows of each study's full tables: for each claim, its mean and its worst case.

The summaries are taken from the tables as they are printed, so the two cannot disagree.
"""

import re
from typing import NamedTuple

import numpy as np

NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
HELD_OUT = "\\*"


class Claim(NamedTuple):
    text: str
    column: str
    worst: object  # min or max
    places: tuple[int, ...] | slice = (0,)  # of the numbers within a cell
    designs: str = ""  # a pattern for their names


ALL = slice(None)
_SIMULATED = [
    Claim("Ridge path covers σ²", "ridge path", min),
    Claim("Its bounded interval covers r2", "ridge path r2", min, (1,)),
    Claim("Moments covers σ²", "moments", min),
    Claim("Moments misses in silence", "moments checks", max, (1,)),
    Claim("REML covers σ²", "REML", min),
    Claim("REML misses in silence", "REML checks", max, (1,)),
    Claim("EigenPrism covers σ²", "EigenPrism", min),
]
_DECLARED = [
    Claim("Undeclared: the check fails", "Check fails", min),
    Claim("Undeclared: misses σ² in silence", "Silent misses", max),
    Claim("Declared: covers σ²", "σ² covered", min),
    Claim("Declared: covers r2", "r2 covered", min),
    Claim("The ridge path covers σ²", "Ridge path: σ²", min),
    Claim("It covers r2", "Ridge path: r2", min),
]
_FIFTY_ROWS = r", ([5-9]\d|\d{3,}) ×"
WEAKEST = "AR 0.9, alternating"
_NOT_WEAKEST = f"^(?!{WEAKEST})"
_NO_EFFECT = "none|shuffled"

# By the name of its place in the manual: the tables that a summary reads, and its claims.
SUMMARIES = {
    "real": (
        ["real"],
        [
            Claim("The default covers σ²", "Covers", min),
            Claim("The same, with 50 rows or more", "Covers", min, designs=_FIFTY_ROWS),
            Claim("It covers r2", "Covers", min, (1,)),
            Claim("The same, with 50 rows or more", "Covers", min, (1,), _FIFTY_ROWS),
            Claim("Its RMSE of σ², over the ridge path's", "RMSE ratio", max),
            Claim("The same, where d > 1.7n", "If wide", max),
            Claim("Its interval for the noise SD, over the ridge path's", "Width ratio", max),
            Claim("It fails a check", "Fails", max),
            Claim("Shuffled: its r2", "Shuffled", max),
            Claim("Shuffled: its interval for r2 reaches 0", "Shuffled", min, (1,)),
            Claim("Shuffled: the likelihood ratio test rejects", "Size", max),
            Claim("Shuffled: the score test rejects", "Size", max, (1,)),
            Claim("The ridge path covers σ²", "Ridge path", min),
            Claim("REML misses σ² in silence", "REML, silent", max),
        ],
    ),
    "default": (
        ["default"],
        [
            Claim("The default covers σ²", "Covers", min, designs=_NOT_WEAKEST),
            Claim("It covers r2", "Covers", min, (1,), _NOT_WEAKEST),
            Claim("Its RMSE of σ², over the ridge path's", "RMSE ratio", max, designs=_NOT_WEAKEST),
            Claim("It fails a check", "Fails", max),
            Claim("With all the signal in the weakest directions, it covers σ²", "Weakest", min),
        ],
    ),
    "default, untidy": (
        ["default, untidy"],
        [
            Claim("The default covers σ²", "Covers", min),
            Claim("It covers r2", "Covers", min, (1,)),
            Claim("Its RMSE of σ², over the ridge path's", "RMSE ratio", max),
        ],
    ),
    "simulated": (["core", "tuning", "held-out"], _SIMULATED),
    "untidy": (
        ["untidy"],
        [*_SIMULATED[:6], Claim("REML with robust errors covers σ²", "REML", min, (1,))],
    ),
    "false alarms": (
        ["false alarms"],
        [
            Claim("Moments fails", "moments", max),
            Claim("REML fails", "reml", max),
            Claim("EigenPrism fails", "eigenprism", max),
            Claim("Ridge path fails", "ridgepath", max),
        ],
    ),
    "selection": (
        ["selection, effects"],
        [
            Claim("Ridge path's RMSE, without selection", "ridge path", max),
            Claim("With selection", "ridge path", max, (1,)),
            Claim("It then covers both σ² and r2", "ridge path", min, (2,)),
            Claim("So does REML", "REML", min, (2,)),
            Claim("So does moments", "moments", min, (2,)),
        ],
    ),
    "pairs": (
        ["pairs"],
        [
            Claim("Moments covers the signals' correlation", "moments", min, ALL),
            Claim("REML does", "REML", min, ALL),
            Claim("Ridge path does", "ridge path", min, ALL),
            Claim("It covers the noises' correlation", "its noise_corr", min),
        ],
    ),
    "pairs by component": (
        ["pairs by component"],
        [Claim("Moments covers", "moments", min, ALL), Claim("REML covers", "REML", min, ALL)],
    ),
    "additions": (
        ["additions"],
        [
            Claim("The interval covers what a set adds", "Covers", min),
            Claim("The test rejects, where it adds nothing", "Rejects", max, designs=_NO_EFFECT),
            Claim("Where it adds something", "Rejects", min, designs=f"^(?!.*({_NO_EFFECT}))"),
        ],
    ),
    "shares": (
        ["shares"],
        [
            Claim("REML covers a share", "REML", min, ALL),
            Claim("Moments does", "moments", min, ALL),
            Claim("REML covers σ², τ² or r2", "REML's σ² / τ² / r2", min, ALL),
        ],
    ),
    "dependent panel": (["dependent panel"], _DECLARED),
    "dependent simulated": (["dependent simulated"], _DECLARED),
    "dependent unrelated": (
        ["dependent unrelated"],
        [
            Claim("Undeclared: finds signal in silence", "Silent signal", max),
            Claim("Declared: the interval for r2 lies above 0", "Signal found", max),
            Claim("The same, by the ridge path", "Ridge path: signal", max),
            Claim("Declared: the test of signal rejects", "Test rejects", max),
            Claim("Declared: a check fails", "Warns", max),
        ],
    ),
    "dependent independent": (
        ["dependent independent"],
        [
            Claim("The check raises a false alarm", "Check fails", max),
            Claim("Declaring widens the interval, as a ratio", "Widening", max),
        ],
    ),
    "shared noise": (
        ["shared noise"],
        [
            Claim("Passes with r2's interval above 0", "Passes above 0", max),
            Claim("Claims over half of the variance", "Claims most", max),
            Claim("The default's mean r2", "Default's r2", max),
            Claim("With signal: moments fails the check of support", "False alarms: moments", max),
            Claim("With signal: the ridge path does", "False alarms: ridgepath", max),
        ],
    ),
    "new groups": (
        ["new groups"],
        [
            Claim("Covers rows of new groups", "New rows (%)", min),
            Claim("The same, without `groups`", "Without `groups` (%)", min),
        ],
    ),
    "markers": (
        ["coefficients: markers"],
        [Claim("A marker with no effect is significant", "Significant, if finite", max)],
    ),
    "peers": (
        ["coefficients: peers"],
        [
            Claim(f"{method}: {text}", column, worst, designs=method)
            for method in ("debiased", "hdmpy", "DoubleML")
            for text, column, worst in [("covers", "Covers", min), ("std err", "Std err", max)]
        ],
    ),
    "randomized-real": (
        ["randomized-real"],
        [
            Claim("REML's distance from its exact fit", "REML", max),
            Claim("The ridge path's", "Ridge path", max),
            Claim("Its standard error over the exact one", "Ridge path", min, (1,)),
            Claim("REML reaches the exact verdict", "REML", min, (2,)),
        ],
    ),
}
# Of the paper's tables the manual shows σ² at the smaller n, without the Monte Carlo errors.
PAPER = ["table 1", "table 2", "table 3"]
PRINTED_ONLY = {"own order", "table 4", "randomized-coverage", "selection, speed"}
PRINTED_ONLY |= {"plink", "pass", "checks", "small", "scaling", "containers", "formulas"}


def markdown(headings, rows):
    head, *body = ("| " + " | ".join(map(str, line)) + " |" for line in [headings, *rows])
    return "\n".join([head, "|" + "---|" * len(headings), *body])


def cells(table):
    """The headings and the rows of a table that `markdown` wrote."""
    headings, _, *rows = (line[2:-2].split(" | ") for line in table.strip().splitlines())
    return headings, rows


def for_manual(tables):
    """The tables to write into the manual. A summary needs all the tables that it reads."""
    read = {name for names, _ in SUMMARIES.values() for name in names}
    shown = {name: table for name, table in tables.items() if name not in {*read, *PRINTED_ONLY}}
    shown |= {name: _rows_for_sigma2(tables[name]) for name in PAPER if name in tables}
    for place, (names, claims) in SUMMARIES.items():
        if tables.keys() >= set(names):
            designs = [each for name in names for each in _designs(tables[name], name)]
            shown[place] = summary(designs, claims)
    return shown


def summary(designs, claims):
    rows = [_row(designs, claim) for claim in claims]
    if any(row[2] for row in rows):
        return markdown(["", "Mean", "Held out", "Worst"], rows)
    return markdown(["", "Mean", "Worst"], [row[:2] + row[3:] for row in rows])


def _designs(table, name):
    """Each design's name, whether it is held out, and its cells by heading."""
    headings, rows = cells(table)
    label = ""
    for row in rows:
        label = row[0] or label
        if not label.startswith("**"):
            is_named_too = headings[1] in ("n × d", "Method", "With an effect")
            full = label.removesuffix(HELD_OUT) + f", {row[1]}" * is_named_too
            is_held_out = label.endswith(HELD_OUT) or name == "held-out"
            yield full, is_held_out, dict(zip(headings, row, strict=True))


def _row(designs, claim):
    figures = []
    for name, is_held_out, row in designs:
        numbers = np.array(NUMBER.findall(row[claim.column]))
        if len(numbers) and re.search(claim.designs, name):
            places = claim.places if claim.places is ALL else list(claim.places)
            figures += [(number, name, is_held_out) for number in numbers[places]]
    worst, name, _ = claim.worst(figures, key=lambda each: float(each[0]))
    name = name.removesuffix(f", {claim.designs}")
    decimals = len(worst.partition(".")[2])

    def mean(chosen):
        return f"{np.mean([float(each[0]) for each in chosen]):.{decimals}f}" if chosen else ""

    is_even = len({each[0] for each in figures}) == 1
    held_out = [each for each in figures if each[2]]
    return [claim.text, mean(figures), mean(held_out), worst if is_even else f"{worst} ({name})"]


def _rows_for_sigma2(table):
    headings, rows = cells(table)
    kept = [j for j, heading in enumerate(headings) if heading not in ("Of", "Error")]
    rows = [row for row in rows if row[2] == "σ²" and not re.search("n = (1000|2400)", row[0])]
    return markdown([headings[j] for j in kept], [[row[j] for j in kept] for row in rows])
