"""SIMD vectors for compiled kernels: eight numbers at a time, each in one "lane".

Lists of neighbours are too short for a compiler to vectorise a loop over them, and it never vectorises one
that keeps only some entries. So the kernels that search ask for vectors themselves, and LLVM turns those into the
instructions of whichever CPU it runs on.

`Lanes` have the type of the array that they were loaded from. They take +, − and *, and integers also ^, & and >>,
with their like and with single numbers, which are converted to that type. `a < b` is an integer, with a bit for each
lane. Nothing here checks an index: an array needs `WIDTH` entries to spare past the last one that counts.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cpct.numerics import Array
from cpct.numerics.compiled import inlined, signed, unsigned

WIDTH = 8
Lanes: TypeAlias = Any
# Single precision is twice as fast, and enough to rule most pairs out. A distance between two such
# points is off by less than this share of their largest coordinate.
ROUGHNESS = 1e-6

_CACHE_LINE = 64  # bytes
_LANE = ir.IntType(32)
_FLAGS = ("contract",)
# For each pattern of bits, the lanes whose bit is set and then the others.
_ARE_SET = np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1
_SET_FIRST = np.argsort(-_ARE_SET, kind="stable").astype(np.int32).ravel()


class _LanesType(types.Type):  # type: ignore[misc]
    """The type by which numba knows a vector of `WIDTH` numbers of one dtype."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(f"Lanes({dtype})")
        self.dtype = dtype


@register_model(_LanesType)
def _model(manager: Any, kind: _LanesType) -> Any:
    """Tell numba to store the type `Lanes`, a SIMD vector of `WIDTH` numbers, as an LLVM vector."""
    return models.PrimitiveModel(
        manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH)
    )


def _vector(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> Any:
    """Emit LLVM code that makes an operand a SIMD vector: a scalar is cast and repeated, and a vector is kept."""
    if isinstance(kind, _LanesType):
        return value
    unset = context.get_value_type(lanes)(ir.Undefined)
    first = builder.insert_element(unset, context.cast(builder, value, kind, lanes.dtype), _LANE(0))
    return builder.shuffle_vector(first, unset, ir.VectorType(_LANE, WIDTH)([0] * WIDTH))


def _lane_by_lane(build: Callable[..., Any]) -> Callable[..., Any]:
    """Make a numba code generator for an elementwise operation on SIMD vectors, whose operands may also be scalars.

    Scalars are repeated into vectors, and then `build(builder, *vectors)` emits the operation.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = next(kind for kind in signature.args if isinstance(kind, _LanesType))
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_vector(context, builder, value, kind, lanes) for value, kind in pairs))

    return generate


def _define(symbol: Any, build: Callable[..., Any], result: Any = None) -> None:
    """Register a binary operator with numba, for two SIMD vectors and for a vector with a scalar.

    `build` emits its code. `result` is the type that the operator returns, by default that of the vector.
    """

    def typer(a: Any, b: Any) -> Any:
        lanes = {kind for kind in (a, b) if isinstance(kind, _LanesType)}
        return (result or lanes.pop()) if len(lanes) == 1 else None

    type_callable(symbol)(lambda context: typer)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(symbol, *pair)(_lane_by_lane(build))


def _arithmetic(name: str) -> Callable[..., Any]:
    """A function that emits the LLVM instruction `name`, such as "add", in its form for integers or for floats."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        if isinstance(a.type.element, ir.IntType):
            return getattr(builder, name)(a, b)
        return getattr(builder, f"f{name}")(a, b, flags=_FLAGS)

    return build


def _less(builder: Any, a: Any, b: Any) -> Any:
    """Emit a < b for two vectors of floats, as a vector of booleans."""
    return builder.fcmp_ordered("<", a, b)


def _bits_of_less(builder: Any, a: Any, b: Any) -> Any:
    """Emit LLVM code for a < b on two SIMD vectors of floats, giving an integer whose bit i is set if a[i] < b[i]."""
    return builder.zext(builder.bitcast(_less(builder, a, b), ir.IntType(WIDTH)), ir.IntType(64))


_define(operator.add, _arithmetic("add"))
_define(operator.iadd, _arithmetic("add"))
_define(operator.sub, _arithmetic("sub"))
_define(operator.mul, _arithmetic("mul"))
_define(operator.xor, lambda builder, a, b: builder.xor(a, b))
_define(operator.and_, lambda builder, a, b: builder.and_(a, b))
_define(operator.rshift, lambda builder, a, b: builder.lshr(a, b))  # zeros come in, as for unsigned integers
_define(operator.lt, _bits_of_less, types.int64)


def _place(context: Any, builder: Any, kind: Any, row: Any, index: Any) -> Any:
    """Emit a pointer to row[index] of a contiguous array."""
    assert kind.layout == "C"
    return builder.gep(context.make_array(kind)(context, builder, row).data, [index])


@intrinsic
def load(context: Any, row: Any, start: Any) -> Any:
    """Load consecutive entries of an array into a SIMD vector: row[start:start + WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(signature.return_type).as_pointer()
        return builder.load(builder.bitcast(_place(context, builder, row, *values), pointer), align=1)

    return _LanesType(row.dtype)(row, types.int64), generate


@intrinsic
def store(context: Any, row: Any, start: Any, values: Any) -> Any:
    """Store a SIMD vector, or one number repeated, into an array: row[start:start + WIDTH] = values."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        vector = _vector(context, builder, given[2], values, _LanesType(row.dtype))
        place = builder.bitcast(_place(context, builder, row, *given[:2]), vector.type.as_pointer())
        builder.store(vector, place, align=1)

    assert not isinstance(values, _LanesType) or values.dtype == row.dtype
    return types.none(row, types.int64, values), generate


def _gathered(context: Any, builder: Any, kind: Any, values: Any, element: Any) -> Any:
    """Emit LLVM code that gathers row[indices] into a SIMD vector, for a SIMD vector of indices.

    `values` holds the array `row` and the indices, and `element` is the LLVM type that is read at each index.
    """
    row, indices = values
    vector = ir.VectorType(element, WIDTH)(ir.Undefined)
    for lane in map(_LANE, range(WIDTH)):
        index = builder.zext(builder.extract_element(indices, lane), ir.IntType(64))
        place = builder.bitcast(_place(context, builder, kind, row, index), element.as_pointer())
        vector = builder.insert_element(vector, builder.load(place, align=1), lane)
    return vector


@intrinsic
def taken(context: Any, row: Any, indices: Any) -> Any:
    """Gather an array's entries at a SIMD vector of indices: row[indices]. No index may be negative."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _gathered(context, builder, row, values, context.get_data_type(row.dtype))

    return _LanesType(row.dtype)(row, indices), generate


@intrinsic
def taken_pairs(context: Any, row: Any, indices: Any) -> Any:
    """Gather row[indices] and row[indices + 1] from a float32 array into two SIMD vectors, with one load per pair."""
    lanes = _LanesType(row.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = _gathered(context, builder, row, values, ir.DoubleType())
        mixed = builder.bitcast(both, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        picks = [ir.VectorType(_LANE, WIDTH)(list(range(start, 2 * WIDTH, 2))) for start in (0, 1)]
        parts = [builder.shuffle_vector(mixed, mixed, pick) for pick in picks]
        return context.make_tuple(builder, signature.return_type, parts)

    assert row.dtype == types.float32
    return types.UniTuple(lanes, 2)(row, indices), generate


@intrinsic
def spread(context: Any, value: Any) -> Any:
    """Make a SIMD vector whose entries all hold one number, like np.full(WIDTH, value)."""
    lanes = _LanesType(value)
    return lanes(value), lambda context, builder, _, values: _vector(
        context, builder, values[0], value, lanes
    )


@intrinsic
def below(context: Any, values: Any, limit: Any, height: Any) -> Any:
    """Compute np.where(values < limit, height, 0) for a SIMD vector of values."""

    def build(builder: Any, values: Any, limit: Any, height: Any) -> Any:
        return builder.select(_less(builder, values, limit), height, height.type(None))

    return values(values, limit, height), _lane_by_lane(build)


@intrinsic
def clipped(context: Any, values: Any, low: Any, high: Any) -> Any:
    """Limit each entry of a SIMD vector to the interval from low to high, like np.clip(values, low, high)."""

    def build(builder: Any, values: Any, low: Any, high: Any) -> Any:
        values = builder.select(_less(builder, low, values), values, low)
        return builder.select(_less(builder, values, high), values, high)

    return values(values, low, high), _lane_by_lane(build)


@intrinsic
def bits_of(context: Any, values: Any) -> Any:
    """Reinterpret the bits of a SIMD vector of floats as integers, which grow with the floats' logarithms."""
    width = values.dtype.bitwidth
    integers = ir.VectorType(ir.IntType(width), WIDTH)
    result = _LanesType(types.Integer.from_bitwidth(width))
    return result(values), _lane_by_lane(lambda builder, values: builder.bitcast(values, integers))


@intrinsic
def converted(context: Any, values: Any, dtype: Any) -> Any:
    """Convert a SIMD vector to np.float32 or np.float64, like values.astype(dtype). Integers must be below 2³¹."""
    result = _LanesType(dtype.dtype)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        floats = context.get_value_type(result)
        if isinstance(values.dtype, types.Integer):
            return builder.sitofp(builder.trunc(given[0], ir.VectorType(_LANE, WIDTH)), floats)
        return (builder.fptrunc if result.dtype == types.float32 else builder.fpext)(given[0], floats)

    return result(values, dtype), generate


@intrinsic
def whole_roots(context: Any, values: Any) -> Any:
    """Compute np.sqrt(values).astype(np.int32) for a SIMD vector of float32, none of which is negative."""

    def build(builder: Any, values: Any) -> Any:
        kind = ir.FunctionType(values.type, [values.type])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32")
        return builder.fptosi(builder.call(root, [values]), ir.VectorType(_LANE, WIDTH))

    assert values.dtype == types.float32
    return _LanesType(types.int32)(values), _lane_by_lane(build)


@intrinsic
def total(context: Any, values: Any) -> Any:
    """Sum the entries of a SIMD vector of floats, like values.sum()."""

    def build(builder: Any, values: Any) -> Any:
        parts = [builder.extract_element(values, _LANE(lane)) for lane in range(WIDTH)]
        while len(parts) > 1:
            parts = [*parts[2:], builder.fadd(*parts[:2])]
        return parts[0]

    return values.dtype(values), _lane_by_lane(build)


@inlined
def append(out: Array, count: int, first: int, bits: int) -> int:
    """Append the index first + i for each set bit i of `bits` to the `count` entries of `out`; return the new count.

    `bits` has one bit for each entry of a SIMD vector, as a comparison gives them. `WIDTH` entries from out[count] on
    are overwritten, however few bits are set.
    """
    store(out, count, load(_SET_FIRST, WIDTH * bits) + first)
    return count + count_set(bits)


@inlined
def list_set(masks: Array, count: int, out: Array) -> int:
    """List in `out` the indices whose bits are set in `masks`, which has one bit for each of `count` entries.

    Returns their number. For speed, a long search first notes its comparisons in such masks: if it appended as it went,
    the CPU would at times let every load wait for the place of the last store.
    """
    found = 0
    for vector in range(unsigned(count + WIDTH - 1) // unsigned(WIDTH)):
        found = append(out, found, WIDTH * signed(vector), signed(masks[vector]))
    return found


@intrinsic
def count_set(context: Any, bits: Any) -> Any:
    """The number of bits that are set in an integer."""
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(values[0])


@inlined
def first_set(bits: int) -> int:
    """Return the index of the lowest set bit in a mask with one bit per entry of a SIMD vector; 0 if none is set."""
    return signed(_SET_FIRST[unsigned(WIDTH * bits)])


@inlined
def first_lanes(count: int) -> int:
    """Return the bit mask that selects the first `count` entries of a SIMD vector, or all if it has fewer."""
    return (1 << (count if count < WIDTH else WIDTH)) - 1


@inlined
def square_of(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """Compute x² + y² + z² entry by entry, for three SIMD vectors of coordinates."""
    return x * x + y * y + z * z


def aligned_rows(rows: int, size: int, dtype: type) -> Array:
    """Allocate rows of at least `size` entries, each of which starts a line of the CPU's cache.

    A SIMD vector that lies across two lines takes longer to load.
    """
    itemsize = np.dtype(dtype).itemsize
    row_bytes = _CACHE_LINE * math.ceil(size * itemsize / _CACHE_LINE)
    memory = np.empty(rows * row_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + rows * row_bytes].view(dtype).reshape(rows, -1)


def columns_of(points: Array) -> Array:
    """Transpose points of shape (n, dimension) into three rows of x, y and z, for loading into SIMD vectors.

    Each row ends in `WIDTH` extra zeros, so that a load at any point stays inside it. Missing coordinates are 0.
    """
    columns = np.zeros((3, len(points) + WIDTH))
    columns[: points.shape[1], : len(points)] = points.T
    return columns
