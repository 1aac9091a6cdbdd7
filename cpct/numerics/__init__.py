"""Interpolation, quadrature and integral equations. Nothing here knows any physics."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
EPSILON = sys.float_info.epsilon
# For the cache of kernels. It is noted here because they are imported late, and this module early.
IMPORTED_AT = time.time()
# Each is called once, when the next kernel has to be compiled.
BEFORE_COMPILING: list[Callable[[], None]] = []
