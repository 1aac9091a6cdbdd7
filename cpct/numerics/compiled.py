"""How the kernels are compiled."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, register_jitable

from cpct.numerics import BEFORE_COMPILING
from cpct.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
# Without numba's runtime a kernel cannot allocate, but neither does it count references to arrays,
# which takes most of the time when threads share a table.
_OPTIONS = {
    "nogil": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "nnan"},
}
# Casts within a kernel. An unsigned index skips numba's check for a negative one, but does not mix with signed numbers.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]


class _Herald(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        while BEFORE_COMPILING:
            BEFORE_COMPILING.pop()()

    def on_end(self, _: Any) -> None:
        """Nobody waits for that."""


event.register("numba:compile", _Herald())


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk where there is a place to write."""
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)  # where `cache=True` would put numba's own
    return compiled


def inlined(function: Function) -> Function:
    """Compile into each kernel that calls it. LLVM does that in half the time that numba's own inlining takes."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


@intrinsic
def float_bits(context: Any, value: Any) -> Any:
    """The bits of a float as an integer, which grows with its logarithm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.int64))

    return numba.int64(numba.float64), generate
