"""The public data sets, found through the environment variable HDVAR_DATA."""

import os
from functools import cache
from pathlib import Path

import pandas as pd

VARIABLE = "HDVAR_DATA"

_NOT_PREDICTORS = {
    "wheat": ["id", "sets", "1", "2", "4", "5"],
    "riboflavin": ["id", "y"],
    "gasoline": ["octane"],
    "tecator": ["fat", "water", "protein"],
    "permeability_qsar": ["permeability"],
    "chem_proc_yield": ["yield"],
    "nirsoil": ["Nt", "Ciso", "CEC", "train"],
}
WIDE = {name: columns[-1] for name, columns in _NOT_PREDICTORS.items()}
WIDE |= {"mice": "Obesity.BMI", "nirsoil": "Nt"}
TALL = "ames ames_log caravan card chicago crime deliveries income mice_hdl soil".split()
CLEAN = [*WIDE, "ames_raw", "communities_crime", *(f"tall/{name}" for name in TALL)]


def folder():
    return Path(os.environ[VARIABLE]) if os.environ.get(VARIABLE) else None


@cache
def _read(name):
    return pd.read_csv(folder() / f"{name}.csv.gz", low_memory=False)


def read(name):
    return _read(name).copy()


def predictors(name):
    if name == "mice":
        return _read(name).iloc[:, 38:]
    return _read(name).drop(columns=_NOT_PREDICTORS[name])
