"""Randomized fits beside BOLT-LMM: python -m tests.benchmarks.bolt FOLDER [--write]

The folder keeps the simulated files, 2 GB in all, and BOLT's logs. A second run times hdvar
alone. Each of its fits has a process to itself, so that the imports count.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np

from hdvar import HighDimOLS
from hdvar.io import _bed, read_plink
from hdvar.solvers.randomized.kernel_products import KernelProducts
from tests.benchmarks import harness
from tests.benchmarks.speed import timed
from tests.benchmarks.summaries import markdown
from tests.io.files import bed_bytes, write_names

ROWS, MORE_ROWS, VARIANTS = 20_000, 100_000, 50_000
BLOCK, STEP, R2 = 20, 500, 0.4

# The pages of the mapped file are left out of the peak, since the system can take them back.
JOB = """
import json, sys, threading, time
import psutil
peak, process = [0], psutil.Process()
def watch():
    while True:
        memory = process.memory_info()
        peak[0] = max(peak[0], memory.rss - memory.shared)
        time.sleep(0.05)
threading.Thread(target=watch, daemon=True).start()

start = time.perf_counter()
import numpy as np
from hdvar import HighDimOLS
from hdvar.io import read_plink
g = read_plink(sys.argv[1])
halves = np.arange(g.shape[1]) * 2 // g.shape[1]
results = HighDimOLS(g.fam["phenotype"], g, {}).fit({})
str(results.summary())
found = time.perf_counter() - start, peak[0] / 1e6, results.r2, results.bse["r2"]
print(json.dumps([*found, results.diagnostics.passed]))
"""
RANDOMIZED = 'traces="randomized"'
FITS = {
    "REML": ("", f'"reml", {RANDOMIZED}', "one"),
    "ridge path": ("", f'"ridgepath", {RANDOMIZED}', "one"),
    "REML, two components": ("components=halves", f'"reml", {RANDOMIZED}', "two"),
}


def simulate(prefix, n):
    """Variants are correlated in blocks of 20, and all have effects, which explain 40%."""
    if prefix.with_suffix(".fam").exists():
        return prefix
    rng, signal = np.random.default_rng(0), np.zeros(n)
    with prefix.with_suffix(".bed").open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for _ in range(VARIANTS // STEP):
            # Along a block, a haplotype keeps its last draw three times in four.
            draws = rng.integers(0, 256, (BLOCK, STEP // BLOCK, 2, n), dtype=np.uint8)
            for j in range(1, BLOCK):
                np.copyto(draws[j], draws[j - 1], where=draws[j] % 4 > 0)
            frequencies = rng.integers(4, 32, (BLOCK, STEP // BLOCK, 1, 1), dtype=np.uint8) * 4
            calls = (draws < frequencies).sum(axis=2, dtype=np.int8).transpose(1, 0, 2)
            calls = calls.reshape(STEP, n)
            values = calls.astype(np.float32)
            signal += (rng.normal(size=STEP) / values.std(axis=1)).astype(np.float32) @ values
            file.write(bed_bytes(calls.T))
    signal = (signal - signal.mean()) / signal.std()
    write_names(prefix, n, VARIANTS, R2**0.5 * signal + (1 - R2) ** 0.5 * rng.normal(size=n))
    return prefix


def bolt(prefix, components):
    """Seconds, r2 and its standard error. It is four times slower without these settings."""
    log = prefix.with_name(f"{prefix.name}-{components}.log")
    if not log.exists():
        command = f"bolt --bfile={prefix} --phenoUseFam --reml --numThreads=2".split()
        if components == "two":
            sets = prefix.with_suffix(".sets")
            sets.write_text("".join(f"v1_{j} half{2 * j // VARIANTS}\n" for j in range(VARIANTS)))
            command.append(f"--modelSnps={sets}")
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OPENBLAS_CORETYPE": "Haswell"}
        start = time.perf_counter()
        done = subprocess.run(command, env=settings, check=True, capture_output=True, text=True)
        log.write_text(f"{done.stdout}\n{time.perf_counter() - start}")
    text = log.read_text()
    noise, error = re.findall(r"h2e \(1,1\): (\S+) \((\S+)\)", text)[-1]
    return float(text.split()[-1]), 1 - float(noise), float(error)


def ours(prefix, model, fit):
    """Seconds from the imports to the summary, peak MB, r2, its error and the verdict."""
    command = [sys.executable, "-c", JOB.format(model, fit), str(prefix)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def one_pass(prefix):
    """Seconds for a product of the kernel with 16 vectors, by each way of reading the calls."""
    from distributed import Client

    def seconds(x):
        model = HighDimOLS(g.fam["phenotype"], x, "mean")
        products = KernelProducts(model._sample.problem(model._name)[0].design, False, False)
        vectors = np.random.default_rng(0).normal(size=(ROWS, 16))
        products(vectors)
        return f"{timed({'pass': lambda: products(vectors)}, 3)['pass']:.2f}"

    g, gappy = read_plink(prefix), prefix.with_name("gaps")
    for suffix in (".bed", ".bim", ".fam"):
        shutil.copy(prefix.with_suffix(suffix), gappy.with_suffix(suffix))
    codes = np.memmap(gappy.with_suffix(".bed"), np.uint8, "r+", 3)
    places = np.random.default_rng(0).integers(len(codes), size=len(codes) // 25)
    codes[places] = codes[places] & 0b11111100 | 0b01
    codes.flush()
    rows = [
        ["From the 2-bit codes", seconds(g)],
        ["The same, with 1% of calls missing", seconds(read_plink(gappy))],
    ]
    with mock.patch.object(_bed, "FEWEST_PACKED", np.inf):
        rows.append(["Decoded, as without Numba", seconds(g)])
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        rows.append(["`to_dask()`, on a cluster of two one-core workers", seconds(g.to_dask())])
    return markdown(["One pass", "Seconds"], rows)


def row(name, seconds, peak, r2, error, passed, ratio=""):
    checks = {True: "passed", False: "failed", None: ""}[passed]
    peak = f"{peak:.0f}" if peak else ""
    return [name, f"{seconds:.1f}", ratio, peak, f"{r2:.4f} ({error:.4f})", checks]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update docs/speed.md")
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    prefix = simulate(arguments.folder / "study", ROWS)
    peers = {components: bolt(prefix, components) for components in ("one", "two")}
    rows = [
        row(name, seconds, None, r2, error, None)
        for name, (seconds, r2, error) in zip(
            ("BOLT-REML", "BOLT-REML, two components"), peers.values(), strict=True
        )
    ]
    for name, (model, fit, peer) in FITS.items():
        found = ours(prefix, model, fit)
        rows.append(row(name, *found, f"{peers[peer][0] / found[0]:.0f}"))
    grouped = ours(prefix, "groups=np.arange(len(g.fam)) // 10", FITS["REML"][1])
    rows.append(row("REML, in 2,000 `groups`", *grouped))
    larger = simulate(arguments.folder / "larger", MORE_ROWS)
    rows.append(row(f"REML, {MORE_ROWS:,} samples", *ours(larger, *FITS["REML"][:2])))
    headings = ["Job", "Seconds", "Times as fast", "Peak MB", "r2 (std err)", "Checks"]
    tables = {"bolt": markdown(headings, rows), "pass": one_pass(prefix)}
    harness.publish("speed.md", tables, arguments.write)


if __name__ == "__main__":
    main()
