"""Settings that must be made before NumPy is imported."""

import os

# The tests' matrices are small, and BLAS threads only slow them.
for variable in ("OPENBLAS", "MKL", "OMP"):
    os.environ.setdefault(f"{variable}_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# The lasso methods are compiled afresh in each process, and run only on small data.
os.environ.setdefault("NUMBA_OPT", "1")
