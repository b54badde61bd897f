"""Short vectors for kernels, as portable LLVM vector types.

Numba's own vectoriser cannot keep 64 running sums in registers, or turn a comparison into a bit
mask. These values can, and LLVM maps them to whatever the CPU has: SSE2, AVX2, AVX-512 or NEON.
They take +, -, &, |, ^, <<, >>, ==, !=, < and >, with a vector or a number on the right.
Loads and stores use flat indices and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _numba_intrinsic
from numba.extending import models, overload, register_model

intrinsic: Callable[[Callable[..., Any]], Any] = _numba_intrinsic(prefer_literal=True)
TILE = 16
TILES = 2  # transposed at a time
_FALSE = ir.IntType(1)(0)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.llvm = ir.VectorType(ir.IntType(getattr(dtype, "bitwidth", 1)), count)
        super().__init__(f"Lanes({dtype}, {count})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


register_model(Lanes)(_LanesModel)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, to: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: Any) -> Any:
    picks = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(a, b, picks)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    number = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(lanes.llvm(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * lanes.count)


def _has_avx2(context: Any) -> bool:
    try:
        return "+avx2" in context.codegen().magic_tuple()[2]
    except (AttributeError, IndexError, TypeError):  # not public in Numba
        return False


def _llvm(builder: Any, name: str, returns: Any, *args: Any) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", fnty=signature), args)


def _call(builder: Any, name: str, *args: Any) -> Any:
    """Call one whose name and result follow the type of its first argument."""
    kind = args[0].type
    suffix = f"v{kind.count}{kind.element}" if isinstance(kind, ir.VectorType) else str(kind)
    return _llvm(builder, f"{name}.{suffix}", kind, *args)


@intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    lanes = Lanes(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(
            _address(context, builder, array, args[0], args[1], lanes.llvm), align=1
        )

    return lanes(array, types.intp, count), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(
            args[2], _address(context, builder, array, args[0], args[1], lanes.llvm), align=1
        )

    fits = array.dtype.bitwidth == lanes.dtype.bitwidth
    return (types.none(array, types.intp, lanes), emit) if fits else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for a cache line ahead of its use. Any index is safe."""
    byte, flag = ir.IntType(8), ir.IntType(32)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], byte)
        read, keep, data = flag(0), flag(3), flag(1)
        _llvm(builder, "prefetch.p0", ir.VoidType(), address, read, keep, data)

    return types.none(array, types.intp), emit


@intrinsic
def splat(_: Any, number: Any, dtype: Any, count: Any) -> Any:
    """`count` copies of a number."""
    lanes = Lanes(dtype.dtype, count.literal_value)
    return lanes(number, dtype, count), lambda c, b, _, a: _as_lanes(c, b, a[0], number, lanes)


@intrinsic
def widen(_: Any, lanes: Any, dtype: Any) -> Any:
    wide = Lanes(dtype.dtype, lanes.count)
    extend = "sext" if lanes.dtype.signed else "zext"
    return wide(lanes, dtype), lambda _, b, __, args: getattr(b, extend)(args[0], wide.llvm)


@intrinsic
def view(_: Any, lanes: Any, dtype: Any) -> Any:
    """The same bits as lanes of another width, little-endian."""
    other = Lanes(dtype.dtype, lanes.count * lanes.dtype.bitwidth // dtype.dtype.bitwidth)
    return other(lanes, dtype), lambda _, builder, __, args: builder.bitcast(args[0], other.llvm)


@intrinsic
def repeat(_: Any, lanes: Any, times: Any) -> Any:
    """All the lanes, so many times over."""
    whole = Lanes(
        types.Integer.from_bitwidth(lanes.count * lanes.dtype.bitwidth), times.literal_value
    )
    longer = Lanes(lanes.dtype, lanes.count * whole.count)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        number = builder.bitcast(args[0], whole.llvm.element)
        return builder.bitcast(_as_lanes(context, builder, number, whole.dtype, whole), longer.llvm)

    return longer(lanes, times), emit


@intrinsic
def interleave(_: Any, first: Any, second: Any) -> Any:
    """first[0], second[0], first[1], …"""
    order = [i // 2 + first.count * (i % 2) for i in range(2 * first.count)]
    both = Lanes(first.dtype, len(order))
    return both(first, first), lambda _, builder, __, args: _shuffle(
        builder, args[0], args[1], order
    )


@intrinsic
def where(_: Any, condition: Any, lanes: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(*args[:2], _as_lanes(context, builder, args[2], otherwise, lanes))

    return lanes(condition, lanes, otherwise), emit


@intrinsic
def bits(_: Any, condition: Any) -> Any:
    """A comparison's outcome as an int64, with the first lane in the lowest bit."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(condition.count)), ir.IntType(64))

    return types.int64(condition), emit


@intrinsic
def popcount(_: Any, value: Any) -> Any:
    """The set bits of a number, or of each lane."""
    return value(value), lambda _, builder, __, args: _call(builder, "ctpop", args[0])


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of unsigned lanes of up to 16 bits."""
    number = ir.IntType(32)
    wide = ir.VectorType(number, lanes.count)

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        name = f"vector.reduce.add.v{lanes.count}i32"
        return _llvm(builder, name, number, builder.zext(args[0], wide))

    return types.int32(lanes), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    return word(word), lambda _, b, __, args: _call(b, "cttz", args[0], _FALSE)


@intrinsic
def lookup(_: Any, table: Any, index: Any) -> Any:
    """table[index] in each lane, for a table of 16 bytes. On x86 this becomes one pshufb."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        found = index.llvm(ir.Undefined)
        for lane in map(ir.IntType(32), range(index.count)):
            entry = builder.extract_element(args[0], builder.extract_element(args[1], lane))
            found = builder.insert_element(found, entry, lane)
        return found

    return Lanes(table.dtype, index.count)(table, index), emit


@intrinsic
def pair_dot(_: Any, left: Any, right: Any) -> Any:
    """left[2k] * right[2k] + left[2k + 1] * right[2k + 1] as uint16, from 64 bytes below 128."""
    sums = Lanes(types.uint16, 32)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if _has_avx2(context):  # LLVM does not find this instruction
            out = Lanes(types.uint16, 16).llvm
            halves = ([_shuffle(builder, x, x, range(i, i + 32)) for x in args] for i in (0, 32))
            low, high = (_llvm(builder, "x86.avx2.pmadd.ub.sw", out, *half) for half in halves)
            return _shuffle(builder, low, high, range(32))
        words = [builder.bitcast(x, sums.llvm) for x in args]
        even = builder.mul(*(builder.and_(x, sums.llvm([255] * 32)) for x in words))
        return builder.add(
            even, builder.mul(*(builder.lshr(x, sums.llvm([8] * 32)) for x in words))
        )

    return sums(left, left), emit


@intrinsic
def transpose_tiles(_: Any, source: Any, *places: Any) -> Any:
    """Copy 16 rows of 32 bytes, transposed: (source, index, stride, target, index, stride)."""
    wide, narrow = (Lanes(types.uint8, n).llvm for n in (TILES * TILE, TILE))
    tiles = [range(start, start + TILE) for start in range(0, wide.count, TILE)]
    low = [tile[i // 2] + wide.count * (i % 2) for tile in tiles for i in range(TILE)]
    high = [i + TILE // 2 for i in low]

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        def row(place: Any, number: int, kind: Any) -> Any:
            array, index, stride = place
            start = builder.add(index, builder.mul(stride, stride.type(number)))
            return _address(context, builder, source, array, start, kind)

        both = [args[0], *(builder.extract_value(args[1], i) for i in range(5))]
        rows = [builder.load(row(both[:3], i, wide), align=1) for i in range(TILE)]
        for _ in range(4):  # four perfect shuffles of the rows, in each tile
            pairs = zip(rows[: TILE // 2], rows[TILE // 2 :], strict=True)
            rows = [_shuffle(builder, a, b, half) for a, b in pairs for half in (low, high)]
        for i, value in enumerate(rows):
            for tile in tiles:
                part = _shuffle(builder, value, value, tile)
                builder.store(part, row(both[3:], tile[i], narrow), align=1)

    place = (types.intp, types.intp)
    return types.none(source, types.StarArgTuple((*place, source, *place))), emit


def _define(operations: tuple[Any, ...], build: Callable[..., Any], compares: bool = False) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            other = _as_lanes(context, builder, args[1], right, left)
            return build(builder, args[0], other, getattr(left.dtype, "signed", False))

        return (Lanes(types.boolean, left.count) if compares else left)(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        return (lambda left, right: apply(left, right)) if isinstance(left, Lanes) else None

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(choose)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda b, x, y, signed: (b.icmp_signed if signed else b.icmp_unsigned)(sign, x, y)


def _distance(builder: Any, x: Any, y: Any, _: bool) -> Any:
    return _call(builder, "abs", builder.sub(x, y), _FALSE)


def distance(left: Any, right: Any) -> Any:
    """|left - right| in each lane, where the difference fits a signed lane."""
    raise NotImplementedError("only for compiled code")


_define((operator.add, operator.iadd), lambda b, x, y, _: b.add(x, y))
_define((operator.sub,), lambda b, x, y, _: b.sub(x, y))
_define((operator.and_, operator.iand), lambda b, x, y, _: b.and_(x, y))
_define((operator.or_, operator.ior), lambda b, x, y, _: b.or_(x, y))
_define((operator.xor,), lambda b, x, y, _: b.xor(x, y))
_define((operator.lshift,), lambda b, x, y, _: b.shl(x, y))
_define((operator.rshift,), lambda b, x, y, _: b.lshr(x, y))  # always brings in zeros
_define((distance,), _distance)
_define((operator.eq,), _comparison("=="), compares=True)
_define((operator.ne,), _comparison("!="), compares=True)
_define((operator.lt,), _comparison("<"), compares=True)
_define((operator.gt,), _comparison(">"), compares=True)
