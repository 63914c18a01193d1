"""Bring the manual up to date: python -m tests.manual [PAGE ...]

A page's Python blocks are run in order. A text block that follows one directly is what it prints,
and an image is what it draws. The first use of each term links to the glossary. The page on
genotypes needs HDVAR_DATA.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from hdvar import AssumptionWarning
from tests import real_data
from tests.io.files import write_plink
from tests.support import FAILED_CHECK

ROOT = Path(__file__).parents[1]
PAGES = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("README.md", "docs/*.md", "vignettes/*.py")
    for path in sorted(ROOT.glob(pattern))
    if path.stem not in ("glossary", "contributing", "index")
]
# How each heading of the glossary is written in the text. "Checks" is too common a word to link.
TERMS = {
    "adaptive-estimator": r"adaptive\s+estimator",
    "blup": "BLUPs?",
    "borderline": "borderline",
    "bounded-interval": r"bounded\s+(?:95%\s+)?(?:intervals?|ones?)",
    "component": "(?<!principal )components?",
    "covariate": "covariates?",
    "cross-validation": "cross-validation",
    "direction": "directions?",
    "eigenprism": "EigenPrism",
    "even-signal": r"even\s+signal|evenly\s+spread\s+signal",
    "gram-matrix": r"Gram\s+matri(?:x|ces)",
    "kernel": "kernels?",
    "moment-estimator": r"moment\s+estimators?",
    "noise-floor": r"noise\s+floor",
    "probe": "probes?",
    "random-intercept": r"random\s+intercepts?",
    "reml": "(?<!-)REML",
    "ridge-path": r"ridge\s+path",
    "ridge-regression": r"ridge\s+regression",
    "robust-standard-errors": r"robust\s+(?:standard\s+)?errors",
    "share-explained": r"share\s+explained",
    "spectrum": r"(?<=\bthe )spectrum",
    "wald-interval": r"Wald\s+intervals?",
}
NOT_PROSE = re.compile(
    r"(?s:```.*?```|\$\$.*?\$\$|<!-- [^>]* -->\n\n\|.*?<!-- end -->|!\[.*?\))|`[^`]*`|\$[^$\n]*\$"
    r"|\]\([^)]*\)|(?m:^(?:# )?#+ .*$)"
)
IMAGE = re.compile(r"\n!\[.*\]\((?P<path>.*)\)")
EXAMPLE = re.compile(r"(?s)```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?")


def write_study(folder):
    """The mice as PLINK's and GCTA's files, in the differing orders that such files have."""
    mice = real_data.read("mice")
    calls = real_data.predictors("mice").to_numpy(np.int8)
    weight = mice["Obesity.EndNormalBW"]
    pairs = pd.DataFrame({"FID": mice["SUBJECT.NAME"], "IID": mice["SUBJECT.NAME"]})
    write_plink(folder / "study", calls, weight, ids=list(pairs.FID + " " + pairs.IID))
    text = {"sep": " ", "index": False}
    traits = pairs.assign(weight=weight, length=mice["Obesity.BodyLength"], cage=mice["cage"])
    traits.sample(frac=1, random_state=0).to_csv(folder / "study.pheno", **text)
    pairs.assign(sex=mice["GENDER"]).to_csv(folder / "study.covar", **text)
    pairs.to_csv(folder / "study.grm.id", header=False, **text)
    x = (calls - calls.mean(axis=0)) / calls.std(axis=0)
    kernel = x @ x.T / x.shape[1]
    kernel[np.tril_indices(len(x))].astype("<f4").tofile(folder / "study.grm.bin")


def needs_study(text):
    return 'read_plink("study' in text


def linked(page, text):
    """With a link at each term's first use, unless that is within a link already."""
    is_script = page.endswith(".py")
    glossary = {"README.md": "docs/"}.get(page, "../" if is_script else "") + "glossary.md"
    for anchor, spelling in TERMS.items():
        prose = NOT_PROSE.sub(
            lambda found: "~" * len(found[0]), _without_code(text) if is_script else text
        )
        first = re.search(rf"(?<![\w-])(?i:{spelling})(?![\w-])", prose)
        if first is None or page == f"docs/{anchor}.md":
            continue
        start, end = first.span()
        if text.rfind("[", 0, start) <= text.rfind("]", 0, start):
            text = f"{text[:start]}[{text[start:end]}]({glossary}#{anchor}){text[end:]}"
    return text


def _without_code(script):
    """A vignette's text cells, with their comment marks, and all else, blanked out."""
    cells = re.split(r"(?m)^(?=# %%)", script)
    return "".join(
        re.sub(r"(?m)^# (?!#)", "  ", cell) if "[markdown]" in cell[:16] else "~" * len(cell)
        for cell in cells
    )


def run(page):
    """Each example, with what it prints. A summary shows failed checks, so they need not warn."""
    names, before = {"__name__": "manual"}, Path.cwd()
    text = (ROOT / page).read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", FAILED_CHECK, AssumptionWarning)
        if needs_study(text):
            write_study(Path(folder))
        os.chdir(folder)
        try:
            for example in EXAMPLE.finditer(text):
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    exec(example["code"], names)
                yield example, re.sub(r"(?m) +$", "", printed.getvalue())
        finally:
            os.chdir(before)
            plt.close("all")


def write(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    outputs = []
    for example, printed in run(page):
        outputs.append((example, printed))
        if image := IMAGE.match(text, example.end()):
            plt.savefig((ROOT / page).parent / image["path"], dpi=110)
    for example, printed in reversed(outputs):
        block = f"```python\n{example['code']}```\n" + (
            f"\n```text\n{printed}```\n" if printed else ""
        )
        text = text[: example.start()] + block + text[example.end() :]
    (ROOT / page).write_text(linked(page, text), encoding="utf-8")


if __name__ == "__main__":
    for page in sys.argv[1:] or PAGES:
        write(page)
