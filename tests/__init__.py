"""The tests of cpct."""

import os

# Before NumPy is imported. With a worker of pytest on each CPU, further threads of BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
