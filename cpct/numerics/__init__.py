"""Interpolation, quadrature and integral equations. Nothing here knows any physics."""

import sys
from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
EPSILON = sys.float_info.epsilon
