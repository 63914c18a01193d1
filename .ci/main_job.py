"""The main job, on an installed hdvar with none of its extras."""

import os
from pathlib import Path

import pandas as pd

import hdvar

package = Path(hdvar.__file__).parent
assert package.parent.name == "site-packages", package
assert (package / "py.typed").exists()

wheat = pd.read_csv(Path(os.environ["HDVAR_DATA"], "wheat.csv.gz"))
wheat = wheat.drop(columns=["id", "sets", "2", "4", "5"])
results = hdvar.HighDimOLS.from_formula("`1` ~ .", wheat).fit()
assert (results.method, round(results.sigma2, 2)) == ("adaptive", 0.53)
assert "0.8243" in results.summary().as_text()  # the paper's estimate, in the comparison
print(results)
