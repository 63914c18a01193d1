"""The golden master: python -m tests.golden.master [--write]

It lists each reading that differs from the record. A change that is meant to move results
records them again with --write, and its commit says which moved and why.
"""

import argparse
import difflib
import gzip
import json
import re
from pathlib import Path

import numpy as np

from tests.golden.cases import CASES, run

RECORD = Path(__file__).with_name("master.json.gz")
_NUMBER = re.compile(r"<?-?\d[\d.]*(e[-+]\d+)?")


def recorded():
    return json.loads(gzip.decompress(RECORD.read_bytes()))


def words(text):
    """Another BLAS may round a printed digit the other way, and so move a line break."""
    return _NUMBER.sub("#", text).split()


def differences(found, expected, exact):
    for key in sorted(found.keys() | expected.keys()):
        new, old = found.get(key, ""), expected.get(key, "")
        if isinstance(new, list) and isinstance(old, list):
            rtol, atol = (1e-8, 1e-11) if exact else (1e-5, 1e-7)
            if len(new) != len(old) or not np.allclose(new, old, rtol, atol, equal_nan=True):
                yield f"{key}:\n- {old}\n+ {new}"
        elif new != old and (exact or words(str(new)) != words(str(old))):
            lines = difflib.ndiff(str(old).splitlines(), str(new).splitlines())
            yield "\n".join([f"{key}:", *(line for line in lines if line[0] in "+-")])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the record")
    write, found = parser.parse_args().write, {name: run(name) for name in CASES}
    expected = recorded() if RECORD.exists() else found
    for name, readings in found.items():
        for difference in differences(readings, expected.get(name, {}), exact=True):
            print(f"{name}, {difference}")
    if write:
        RECORD.write_bytes(gzip.compress(json.dumps(found).encode(), mtime=0))


if __name__ == "__main__":
    main()
