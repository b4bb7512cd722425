"""MATLAB's values and what can be done with them. A number is a 1 × 1 matrix."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detector_core.arrays import Ints
from detector_core.errors import InputError

# The branch matrix of an 82,000-bus case has 2.2 million elements.
MAX_ELEMENTS = 10_000_000

Matrix = NDArray[Any]  # two-dimensional: of floats, of booleans, or of objects for a cell array
Value = Matrix | str | dict[str, Any]


def matrix(value: Any) -> Matrix:
    """`value` as a matrix of numbers or booleans."""
    array = np.atleast_2d(value) if not isinstance(value, str | dict) else None
    if array is None or array.dtype == object:
        raise InputError("expected numbers, got text, cells or a struct")
    return array if array.dtype == bool else array.astype(float, copy=False)


def indexable(value: Value) -> Matrix:
    """`value` as a matrix or a cell array."""
    return value if isinstance(value, np.ndarray) else matrix(value)


def scalar(value: Any) -> float:
    if (array := matrix(value)).size != 1:
        raise InputError(f"expected one number, got {_shape(array.shape)}")
    return float(array.item())


def is_true(value: Value) -> bool:
    return bool(matrix(value).size and matrix(value).all())


def _shape(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def _check_size(*shape: float) -> None:
    if not math.prod(max(length, 1) for length in shape) <= MAX_ELEMENTS:
        raise InputError(f"a matrix is larger than the limit of {MAX_ELEMENTS:,} elements")


_ELEMENTWISE: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
    "min": np.fmin,
    "max": np.fmax,
}


def operate(operator: str, one: Value, other: Value) -> Matrix:
    left = matrix(one).astype(float)
    right = matrix(other).astype(float)
    if operator in ("*", "/", "^"):
        single = left.size == 1, right.size == 1
        if not {"*": any(single), "/": single[1], "^": all(single)}[operator]:
            raise InputError(f"{operator} between matrices is not supported")
        operator = "." + operator
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise InputError(f"sizes {_shape(left.shape)} and {_shape(right.shape)} do not agree")
    _check_size(*np.maximum(left.shape, right.shape).tolist())
    return _ELEMENTWISE[operator](left, right)


def colon(start: float, step: float, stop: float) -> Matrix:
    steps = (stop - start) / step if step else -1
    _check_size(steps)
    # The margin keeps the last element of a range such as 0:0.1:0.3.
    return matrix(start + step * np.arange(math.floor(max(steps, -1) + 1e-10) + 1))


def concatenate(parts: list[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise InputError("the parts of a matrix do not fit together")
    _check_size(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.empty((0, 0))


def _positions(subscript: Value, limit: float) -> Ints:
    """From 0, for a subscript that counts from 1 or is a mask."""
    given = matrix(subscript).ravel(order="F")
    given = np.flatnonzero(given) + 1 if given.dtype == bool else given
    wrong = given[~((given >= 1) & (given <= limit) & (given == np.floor(given)))]
    if wrong.size:
        raise InputError(f"index {wrong[0]:g} is not a whole number from 1 to {limit:.0f}")
    return given.astype(np.int64) - 1


def select(array: Matrix, subscripts: list[Value]) -> Matrix:
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, array.shape)
        _check_size(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    chosen = array.ravel(order="F")[_positions(subscripts[0], array.size)]
    like = array if 1 in array.shape and array.size > 1 else matrix(subscripts[0])
    return chosen.reshape((1, -1) if len(like) == 1 else (-1, 1))


def assign(array: Matrix, subscripts: list[Value], value: Matrix) -> Matrix:
    """A copy of `array` with the subscripted part replaced. It grows with zeros as needed."""
    if len(subscripts) == 1:
        flat = array.reshape((-1, 1), order="F")
        _positions(subscripts[0], array.size)
        return assign(flat, [subscripts[0], matrix(1)], value).reshape(array.shape, order="F")
    rows, columns = (_positions(subscript, MAX_ELEMENTS) for subscript in subscripts)
    target = len(rows), len(columns)
    vectors = 1 in target and 1 in value.shape and value.size == math.prod(target)
    if value.size != 1 and value.shape != target and not vectors:
        raise InputError(f"cannot put {_shape(value.shape)} elements in {_shape(target)} places")
    shape = np.maximum(array.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
    _check_size(*shape.tolist())
    _check_size(*target)
    result = np.zeros(shape, np.result_type(array, value))
    result[: array.shape[0], : array.shape[1]] = array
    result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(target)
    return result


def delete(array: Matrix, subscripts: list[Value]) -> Matrix:
    """`array` without the subscripted rows or columns."""
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, array.shape)
        if len(set(columns)) == array.shape[1]:
            return np.delete(array, rows, 0)
        if len(set(rows)) == array.shape[0]:
            return np.delete(array, columns, 1)
    elif 1 in array.shape:
        return np.delete(array, _positions(subscripts[0], array.size), int(len(array) == 1))
    raise InputError("only whole rows or columns can be deleted")


def _filled(fill: float) -> Callable[..., Matrix]:
    def make(*sizes: Value) -> Matrix:
        shape = concatenate([matrix(size) for size in sizes], 1).ravel().tolist()
        rows, columns = shape * 2 if len(shape) == 1 else shape
        _check_size(rows, columns)
        return np.full((int(rows), int(columns)), fill)

    return make


def _each(function: Callable[[Matrix], Matrix]) -> Callable[[Value], Matrix]:
    return lambda value: function(matrix(value).astype(float))


def _reduced(function: Callable[..., Matrix]) -> Callable[[Value], Matrix]:
    return _each(lambda array: function(array, axis=int(len(array) == 1), keepdims=True))


def _extreme(name: str, function: np.ufunc) -> Callable[..., Matrix]:
    return lambda *pair: operate(name, *pair) if pair[1:] else _reduced(function.reduce)(*pair)


def _find(array: Matrix) -> Matrix:
    found = np.flatnonzero(array.ravel(order="F")) + 1.0
    return found.reshape((1, -1) if len(array) == 1 else (-1, 1))


def _size(value: Value, axis: Value | None = None) -> Matrix:
    shape = matrix(indexable(value).shape)
    return shape if axis is None else select(shape, [axis])


_SAME_IN_NUMPY = "sqrt sin cos tan asin acos atan exp log log10 abs floor ceil isinf isnan sign"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _each(getattr(np, name)) for name in [*_SAME_IN_NUMPY.split(), "deg2rad", "rad2deg"]},
    "round": _each(lambda array: np.trunc(array + np.copysign(0.5, array))),
    "find": _each(_find),
    "sum": _reduced(np.sum),
    "any": _reduced(np.any),
    "all": _reduced(np.all),
    "min": _extreme("min", np.fmin),
    "max": _extreme("max", np.fmax),
    "ismember": lambda array, among: np.isin(matrix(array), matrix(among)),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "size": _size,
    "numel": lambda value: indexable(value).size,
    "length": lambda value: max(value.shape) if indexable(value).size else 0,
    "isempty": lambda value: indexable(value).size == 0,
    "pi": lambda: math.pi,
    "eps": lambda: math.ulp(1.0),
    "true": lambda: True,
    "false": lambda: False,
    **dict.fromkeys(("Inf", "inf"), lambda: math.inf),
    **dict.fromkeys(("NaN", "nan"), lambda: math.nan),
}
