"""Interpolation, quadrature and integral equations. Nothing here knows any physics."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
EPSILON = sys.float_info.epsilon
# When this process began to import cpct. The cache of kernels does not trust a source that was edited later. The time
# is noted here because this module is imported early, and the kernels late.
IMPORTED_AT = time.time()
# Functions that are each called once, and removed, when numba next has to compile a kernel.
BEFORE_COMPILING: list[Callable[[], None]] = []
