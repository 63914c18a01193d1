"""The golden master: python -m tests.golden.master [--write]

It lists each reading that differs from the record, master.txt. A change that is meant to move
results records them again with --write, and its commit says which moved and why.

In the record, "## " starts a case. A reading is a name, followed by numbers on the same line, or by
lines of text that each start with a bar.
"""

import argparse
import difflib
import os
import re
import tempfile
from pathlib import Path

import numpy as np

from tests.golden.cases import CASES, run

RECORD = Path(__file__).with_name("master.txt")
_NUMBER = re.compile(r"<?-?\d[\d.]*(e[-+]\d+)?")


def recorded():
    cases = {}
    for line in RECORD.read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            readings = cases[line[3:]] = {}
        elif line and line[0] != "|":
            key, _, numbers = line.partition(":")
            readings[key] = list(map(float, numbers.split())) or ""
        elif line:
            readings[key] += line[2:] + "\n"
    return cases


def as_text(cases):
    lines = []
    for name, readings in cases.items():
        lines.append(f"## {name}")
        for key, value in readings.items():
            if isinstance(value, str):
                lines += [f"{key}:", *(f"| {line}".rstrip() for line in value.splitlines())]
            else:
                lines.append(f"{key}: {' '.join(f'{number:.10g}' for number in value)}")
        lines.append("")
    return "\n".join(lines)


def words(text):
    """Another BLAS may round a printed digit the other way, and so move a line break."""
    return _NUMBER.sub("#", text).split()


def differences(found, expected, exact):
    split = str.splitlines if exact else words
    rtol, atol = (1e-8, 1e-11) if exact else (1e-5, 1e-7)
    if "noise_corr" in expected and not exact:
        # That correlation is found by finite differences, to about five digits.
        rtol, atol = 1e-3, 1e-5
    for key in sorted(found.keys() | expected.keys()):
        new, old = found.get(key, ""), expected.get(key, "")
        if isinstance(new, list) and isinstance(old, list):
            # A coefficient near 0 is rounded on the scale of its standard error, which follows it.
            slack = (
                rtol * np.nan_to_num(old[1::2], posinf=0).repeat(2) if key == "coefficients" else 0
            )
            if len(new) != len(old) or not np.allclose(new, old, rtol, atol + slack, True):
                yield f"{key}:\n- {old}\n+ {new}"
        elif split(str(new)) != split(str(old)):
            lines = difflib.ndiff(str(old).splitlines(), str(new).splitlines())
            yield "\n".join([f"{key}:", *(line for line in lines if line[0] in "+-")])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the record")
    write = parser.parse_args().write
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        found = {name: run(name) for name in CASES}
        os.chdir(RECORD.parent)
    expected = recorded() if RECORD.exists() else found
    for name, readings in found.items():
        for difference in differences(readings, expected.get(name, {}), exact=True):
            print(f"{name}, {difference}")
    if write:
        RECORD.write_text(as_text(found), encoding="utf-8")


if __name__ == "__main__":
    main()
