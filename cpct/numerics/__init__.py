"""Interpolation, quadrature and integral equations. Nothing here knows any physics."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
EPSILON = sys.float_info.epsilon
EXACT_INTEGERS = 2**53  # floats hold every whole number up to this
# When this process began to import cpct. The cache of kernels does not trust a source that was edited later. The time
# is noted here because this module is imported early, and the kernels late.
IMPORTED_AT = time.time()
# Functions that are each called once, and removed, when numba next has to compile a kernel.
BEFORE_COMPILING: list[Callable[[], None]] = []
