"""Arithmetic on eight replicates at once, for kernels: one processor instruction serves them all.

`load` takes a row of a C-ordered (row, `LANES`) array of floats, and the result works with + − * / as a float does.
Every lane runs the same instructions, so that a replicate's result depends neither on its lane nor on its company.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_ROWS = types.Array(types.float64, 2, "C")
# ln 2 in two parts, of which the first can be multiplied by an exponent without rounding.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10

# The first parameter of each is for numba, and callers leave it out.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def zero_lanes(*shape: int) -> np.ndarray:
    """Zeros shaped (*shape, `LANES`), placed so that no row straddles two lines of the processor's cache."""
    room = np.zeros((math.prod(shape) + 1) * LANES)
    return room[-room.ctypes.data % 64 // 8 :][: len(room) - LANES].reshape(*shape, LANES)


def _all(value: float, kind: Any = _FLOATS) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _code(emit: Callable[..., Any]) -> Callable[..., Any]:
    """numba's form of `emit(builder, *lanes)`. A plain number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = list(arguments)
        for k, kind in enumerate(signature.args):
            if kind != _lanes:
                number = context.cast(builder, values[k], kind, types.float64)
                first = builder.insert_element(_all(0.0), number, ir.IntType(32)(0))
                values[k] = builder.shuffle_vector(first, first, _all(0, ir.VectorType(ir.IntType(32), LANES)))
        return emit(builder, *values)

    return generate


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in getattr(operator, _name), getattr(operator, f"i{_name}"):
        type_callable(_operator)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for _kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(_operator, *_kinds)(_code(getattr(ir.IRBuilder, _instruction)))


def _row(context: Any, builder: Any, arguments: Any) -> Any:
    data = context.make_array(_ROWS)(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [arguments[1]])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`array[row]`, for a row that is not negative."""
    return _lanes(_ROWS, types.intp), lambda c, builder, _, args: builder.load(_row(c, builder, args), align=8)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] = value`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row(context, builder, arguments), align=8)

    return types.void(_ROWS, types.intp, _lanes), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _lanes(number), _code(lambda _, value: value)


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then if a < b else otherwise`, in each lane."""
    return _lanes(a, b, then, otherwise), _code(_if_less)


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Σ c[k] x^k by Estrin's scheme, in which few operations wait for each other."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    terms = [_all(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [builder.call(multiply_add, [b, x, a]) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], builder.fmul(x, x)
    return terms[0]


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """e^x = 2^k e^r with |r| ≤ ln 2 / 2, to a few units of the last place. x is held within ±700."""

    def emit(b: Any, x: Any) -> Any:
        x = _if_less(b, x, _all(-700.0), _all(-700.0), _if_less(b, _all(700.0), x, _all(700.0), x))
        rounder = _all(1.5 * 2**52)  # Adding it leaves the nearest whole number in the lowest bits.
        rounded = b.fadd(b.fmul(x, _all(1 / math.log(2))), rounder)
        k = b.fsub(rounded, rounder)
        r = b.fsub(b.fsub(x, b.fmul(k, _all(_LN2_HIGH))), b.fmul(k, _all(_LN2_LOW)))
        power = b.shl(b.add(b.bitcast(rounded, _INTEGERS), _all(1023, _INTEGERS)), _all(52, _INTEGERS))
        return b.fmul(_polynomial(b, r, [1 / math.factorial(n) for n in range(14)]), b.bitcast(power, _FLOATS))

    return _lanes(x), _code(emit)


@intrinsic
def log(_: Any, x: Any) -> Any:
    """ln x = k ln 2 + 2 artanh((m − 1) / (m + 1)) with √½ ≤ m < √2, as precisely. x must be finite and over 1e-300."""

    def emit(b: Any, x: Any) -> Any:
        bits, root_half = b.bitcast(x, _INTEGERS), b.bitcast(_all(math.sqrt(0.5)), _INTEGERS)
        k = b.ashr(b.sub(bits, root_half), _all(52, _INTEGERS))
        m = b.bitcast(b.sub(bits, b.shl(k, _all(52, _INTEGERS))), _FLOATS)
        s = b.fdiv(b.fsub(m, _all(1.0)), b.fadd(m, _all(1.0)))
        series = b.fmul(s, _polynomial(b, b.fmul(s, s), [2 / (2 * n + 1) for n in range(10)]))
        return b.fadd(b.fmul(b.sitofp(k, _FLOATS), _all(math.log(2))), series)

    return _lanes(x), _code(emit)
