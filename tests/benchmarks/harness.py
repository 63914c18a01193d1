"""What the long studies share: their options, worker processes, and writing into the docs."""

import argparse
import multiprocessing
import os
import re
from pathlib import Path

from tqdm import tqdm

from tests import real_data
from tests.benchmarks.summaries import for_manual

DOCS = Path(__file__).parents[2] / "docs"


def in_parallel(function, jobs, label):
    """Run the jobs on one single-threaded process for each core, keeping their order."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        return list(tqdm(pool.imap(function, jobs), desc=label, total=len(jobs)))


def study_arguments(description, runs):
    """The command line of a study on the real data, whose designs have `runs` by default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    arguments = parser.parse_args()
    if not real_data.folder():
        parser.error(f"this study needs the real data: set {real_data.VARIABLE}")
    return arguments


def publish(page, tables, write):
    """Print each table in full. With `write`, put it or its summary between its markers."""
    for name, table in tables.items():
        print(f"\n{name}\n\n{table}")
    if write:
        for name, table in for_manual(tables).items():
            text = (DOCS / page).read_text(encoding="utf-8")
            slot = re.search(rf"(?s)<!-- {name} -->\n(.*?)<!-- end -->", text)
            text = f"{text[: slot.start(1)]}\n{table}\n\n{text[slot.end(1) :]}"
            (DOCS / page).write_text(text, encoding="utf-8")
