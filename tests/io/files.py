"""PLINK files written from the format's description, with no help from the reader's library."""

import shutil
import subprocess

import numpy as np
import pytest

_BITS = np.array([3, 2, 0, 1], np.uint8)  # for 0, 1 and 2 copies of the first allele, and for -1


def bed_bytes(calls):
    codes = np.zeros((calls.shape[1], -(-len(calls) // 4) * 4), np.uint8)
    codes[:, : len(calls)] = _BITS[calls.T]
    return sum(codes[:, k::4] << 2 * k for k in range(4)).astype(np.uint8).tobytes()


def write_names(prefix, n, d, y=None, chromosome=1, ids=None, bim=None):
    ids = ids or [f"f{i // 3} s{i}" for i in range(n)]
    y = np.full(n, -9) if y is None else y
    lines = (f"{both} 0 0 {1 + i % 2} {y[i]}\n" for i, both in enumerate(ids))
    prefix.with_suffix(".fam").write_text("".join(lines))
    lines = (f"{chromosome}\tv{chromosome}_{j}\t0\t{j + 1}\tA\tG\n" for j in range(d))
    prefix.with_suffix(".bim").write_text("".join(bim or lines))


def write_plink(prefix, calls, y=None, **options):
    write_names(prefix, *calls.shape, y, **options)
    prefix.with_suffix(".bed").write_bytes(b"\x6c\x1b\x01" + bed_bytes(calls))
    return prefix


def run(program, *arguments, folder=None):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    subprocess.run([program, *map(str, arguments)], cwd=folder, check=True, capture_output=True)
