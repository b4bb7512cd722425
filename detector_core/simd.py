"""Short vectors for kernels, each held in one processor register.

Numba vectorises long loops only, and a grid's are short and scattered. But a 2 × 2 block, or a pair
of complex numbers, fills one register exactly. LLVM splits the vectors where registers are smaller.

In a kernel they take +, − and ×, with each other or with a number on the right, and an index.
Outside one, each function here does the same to NumPy arrays. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from detector_core.arrays import Complexes, Floats

# An index that stays unsigned is spared the test for a negative one.
ONE, TWO, FOUR = np.array([1, 2, 4], np.uint64)

_INDEX = ir.IntType(32)
_PAGE_BYTES = 4096


class _Vector(types.Type):
    def __init__(self, lane: Any, count: int) -> None:
        self.lane = lane
        self.count = count
        super().__init__(name=f"Vector({lane}, {count})")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lane = manager.lookup(vector.lane).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.count))


def _compiled_as(function: Any, typer: Any, arguments: tuple[Any, ...], emit: Any) -> None:
    """`typer` gives the type of the result, or None to decline. `emit` writes the instructions."""
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *arguments)(emit)


def _lane_of(array: Any) -> Any:
    """None unless the array is contiguous."""
    if isinstance(array, types.Array) and array.layout == "C":
        return getattr(array.dtype, "underlying_float", array.dtype)
    return None


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.bitcast(data, vector.element.as_pointer())
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(first, [offset], inbounds=True), vector.as_pointer())


def _from_lanes(builder: Any, lanes: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(lanes[0].type, len(lanes)), ir.Undefined)
    for place, lane in enumerate(lanes):
        vector = builder.insert_element(vector, lane, _INDEX(place))
    return vector


def _flat(array: Floats | Complexes) -> Floats:
    return array.reshape(-1).view(array.real.dtype)


def _loader(count: int) -> Callable[[Floats | Complexes, Any], Floats]:
    def load(array: Floats | Complexes, first: Any) -> Floats:
        return _flat(array)[first : first + count].copy()

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, values, vector), align=4)

    def typer(array: Any, first: Any) -> Any:
        return _lane_of(array) and _Vector(_lane_of(array), count)

    load.__name__ = load.__qualname__ = f"load{count}"
    _compiled_as(load, typer, (types.Array, types.Integer), emit)
    return load


# (array, first): that many numbers of a contiguous array, taken as flat. A complex counts as two.
load2 = _loader(2)
load4 = _loader(4)
load8 = _loader(8)


def store(array: Floats | Complexes, first: Any, vector: Floats) -> None:
    _flat(array)[first : first + len(vector)] = vector


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = values[2]
    builder.store(vector, _address(context, builder, signature, values, vector.type), align=4)
    return context.get_dummy_value()


_compiled_as(
    store,
    lambda array, first, vector: types.none if _lane_of(array) == vector.lane else None,
    (types.Array, types.Integer, _Vector),
    _store,
)


def prefetch(array: Floats | Complexes, first: Any, pages: int) -> None:
    """Ask for what lies so many pages on, or back. The processor looks ahead only within one."""


def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    byte = ir.IntType(8)
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    entry = builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])
    distance = builder.mul(values[2], values[2].type(_PAGE_BYTES))
    ahead = builder.gep(builder.bitcast(entry, byte.as_pointer()), [distance])
    kind = ir.FunctionType(ir.VoidType(), [ahead.type, _INDEX, _INDEX, _INDEX])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [ahead.type], kind)
    builder.call(hint, [ahead, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, to keep, as data
    return context.get_dummy_value()


_compiled_as(
    prefetch,
    lambda array, first, pages: types.none,
    (types.Array, types.Integer, types.Integer),
    _prefetch,
)


def pair(a: Any, b: Any) -> Floats:
    """Of the type of `a`."""
    return np.array([a, b])


def quad(a: Any, b: Any, c: Any, d: Any) -> Floats:
    """Of the type of `a`."""
    return np.array([a, b, c, d])


def _gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    given = zip(values, signature.args, strict=True)
    lane = signature.return_type.lane
    return _from_lanes(builder, [context.cast(builder, *each, lane) for each in given])


_compiled_as(pair, lambda a, b: _Vector(a, 2), (types.Float, types.Number), _gather)
_compiled_as(quad, lambda a, b, c, d: _Vector(a, 4), (types.Float, *[types.Number] * 3), _gather)


def _shuffle(name: str, *lanes: int) -> Callable[[Floats], Floats]:
    def shuffle(vector: Floats) -> Floats:
        return vector[list(lanes)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
        return builder.shuffle_vector(values[0], values[0], mask)

    shuffle.__name__ = shuffle.__qualname__ = name
    _compiled_as(shuffle, lambda vector: _Vector(vector.lane, len(lanes)), (_Vector,), emit)
    return shuffle


low = _shuffle("low", 0, 1)
high = _shuffle("high", 2, 3)
lows = _shuffle("lows", 0, 1, 0, 1)
highs = _shuffle("highs", 2, 3, 2, 3)
evens = _shuffle("evens", 0, 0, 2, 2)
odds = _shuffle("odds", 1, 1, 3, 3)
doubled = _shuffle("doubled", 0, 0, 1, 1)
swap_neighbours = _shuffle("swap_neighbours", 1, 0, 3, 2)
swap_halves = _shuffle("swap_halves", 2, 3, 0, 1)
transposed = _shuffle("transposed", 0, 2, 1, 3)


def join(first: Floats, second: Floats) -> Floats:
    """Four lanes from two pairs."""
    return np.concatenate([first, second])


_compiled_as(
    join,
    lambda first, second: _Vector(first.lane, 4),
    (_Vector, _Vector),
    lambda context, builder, signature, values: builder.shuffle_vector(
        *values, ir.Constant(ir.VectorType(_INDEX, 4), [0, 1, 2, 3])
    ),
)


def _converter(name: str, lane: Any) -> Callable[[Floats], Floats]:
    def convert(vector: Floats) -> Floats:
        return vector.astype(lane.name)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if signature.args[0].lane == lane:
            return values[0]
        instruction = builder.fpext if lane == types.float64 else builder.fptrunc
        return instruction(values[0], context.get_value_type(signature.return_type))

    convert.__name__ = convert.__qualname__ = name
    _compiled_as(convert, lambda vector: _Vector(lane, vector.count), (_Vector,), emit)
    return convert


# To single precision, and to double.
narrowed = _converter("narrowed", types.float32)
widened = _converter("widened", types.float64)


def _arithmetic(instruction: str, *operators: Any) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = isinstance(left, _Vector) and (right == left or isinstance(right, types.Float))
        return left if fits else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, other = signature.args
        left, right = values
        if other != vector:
            lane = context.cast(builder, right, other, vector.lane)
            right = _from_lanes(builder, [lane] * vector.count)
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for each in operators:
        _compiled_as(each, typer, (_Vector, types.Any), emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_compiled_as(
    operator.getitem,
    lambda vector, lane: vector.lane if isinstance(vector, _Vector) else None,
    (_Vector, types.Integer),
    lambda context, builder, signature, values: builder.extract_element(*values),
)
