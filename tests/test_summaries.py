"""The manual's summaries of the studies."""

import re

from tests.benchmarks import summaries
from tests.benchmarks.summaries import markdown
from tests.manual import ROOT


def test_a_summary_gives_the_mean_the_held_out_mean_and_the_worst_design():
    headings = ["Design", "moments", "reml", "eigenprism", "ridgepath"]
    rows = [["a", "2 (30)", 4, "", 0], ["b\\*", "10 (1)", 2, "", 0], ["c\\*", 6, 9, 5, 0]]
    shown = summaries.for_manual({"false alarms": markdown(headings, rows), "other": "as it is"})
    assert shown["other"] == "as it is"
    assert summaries.cells(shown["false alarms"])[1] == [
        ["Moments fails", "6", "8", "10 (b)"],
        ["REML fails", "5", "6", "9 (c)"],
        ["EigenPrism fails", "5", "5", "5"],
        ["Ridge path fails", "0", "0", "0"],
    ]


def test_the_manual_states_each_claim_of_each_summary():
    page = (ROOT / "docs/validation.md").read_text(encoding="utf-8")
    for place, (_, claims) in summaries.SUMMARIES.items():
        table = re.search(rf"(?s)<!-- {place} -->(.*?)<!-- end -->", page)[1]
        assert [row[0] for row in summaries.cells(table)[1]] == [claim.text for claim in claims]
