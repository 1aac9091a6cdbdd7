"""The decorators that compile the kernels, which are the inner loops, with numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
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


class _CompilationListener(event.Listener):  # type: ignore[misc]
    """Calls the functions in `BEFORE_COMPILING`, and empties that list, when numba starts a compilation."""

    def on_start(self, _: Any) -> None:
        while BEFORE_COMPILING:
            BEFORE_COMPILING.pop()()

    def on_end(self, _: Any) -> None:
        """Do nothing at the end of a compilation. numba requires this method."""


event.register("numba:compile", _CompilationListener())


def kernel(function: Function) -> Function:
    """Decorate a function so that numba compiles it on first use, runs it without the GIL, and caches it on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)  # where `cache=True` would put numba's own
    return compiled


def inlined(function: Function) -> Function:
    """Decorate a function so that numba inlines it into each compiled function that calls it.

    LLVM does the inlining, in half the time that numba's own takes.
    """
    return register_jitable(forceinline=True, **_OPTIONS)(function)


@intrinsic
def float_bits(context: Any, value: Any) -> Any:
    """The bits of a float64 as an int64. For a positive float, this integer grows like the float's logarithm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.int64))

    return numba.int64(numba.float64), generate


@intrinsic
def prefetch(context: Any, row: Any, index: Any) -> Any:
    """Ask the CPU to fetch row.flat[index] of a contiguous array into its cache, and go on. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(row)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(start, [arguments[1]]), ir.IntType(8).as_pointer())
        # LLVM's three flags: for reading, to be kept in all levels of the cache, and data rather than code.
        given = [place, *map(ir.IntType(32), (0, 3, 1))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in given])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind), given)

    return numba.none(row, numba.int64), generate
