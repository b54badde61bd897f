"""Short vectors for kernels, as portable LLVM vector types.

Numba's own vectoriser cannot keep 64 running sums in registers, or turn a comparison into a bit
mask. These values can, and LLVM maps them to whatever the CPU has: SSE2, AVX2, AVX-512 or NEON.
They take +, -, *, ==, !=, < and >; integers also &, |, ^, << and >>, and floats /. The right side
is a vector or a number.
Loads and stores use flat indices and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic as _numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Callable[[Callable[..., Any]], Any] = _numba_intrinsic(prefer_literal=True)
TILE = 16
_FALSE = ir.IntType(1)(0)
_FLOATS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}


def _has(feature: str) -> bool:
    try:
        return f"+{feature}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    except (AttributeError, IndexError, TypeError):  # not public in Numba
        return False


CAN_COMPRESS = _has("avx512vbmi2")
REGISTER = 64 if _has("avx512bw") else 32  # bytes. A loop of many wider values would spill them


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        element = _FLOATS.get(dtype) or ir.IntType(getattr(dtype, "bitwidth", 1))
        self.llvm = ir.VectorType(element, count)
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


def _llvm(builder: Any, name: str, returns: Any, *args: Any) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", fnty=signature), args)


def _call(builder: Any, name: str, *args: Any) -> Any:
    """Call one whose name and result follow the type of its first argument."""
    kind = args[0].type
    suffix = (
        f"v{kind.count}{kind.element.intrinsic_name}"
        if isinstance(kind, ir.VectorType)
        else str(kind)
    )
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
def gather(_: Any, array: Any, places: Any, offset: Any) -> Any:
    """array[place + offset] in each lane."""
    lanes = Lanes(array.dtype, places.count)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        found = lanes.llvm(ir.Undefined)
        for lane in map(ir.IntType(32), range(lanes.count)):
            place = builder.add(builder.extract_element(args[1], lane), args[2])
            address = _address(context, builder, array, args[0], place, lanes.llvm.element)
            found = builder.insert_element(found, builder.load(address), lane)
        return found

    return lanes(array, places, types.intp), emit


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


def _conversion(source: Any, target: Any) -> str:
    if source in _FLOATS:
        return "fpext" if target.bitwidth > source.bitwidth else "fptrunc"
    if target in _FLOATS:
        return "sitofp" if source.signed else "uitofp"
    return "sext" if source.signed else "zext"


@intrinsic
def convert(_: Any, lanes: Any, dtype: Any) -> Any:
    """To wider integers, or to floats."""
    other = Lanes(dtype.dtype, lanes.count)
    how = _conversion(lanes.dtype, other.dtype)
    return other(lanes, dtype), lambda _, b, __, args: getattr(b, how)(args[0], other.llvm)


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
def one_later(_: Any, earlier: Any, lanes: Any) -> Any:
    """The last of `earlier`, and then all but the last of `lanes`."""
    order = range(lanes.count - 1, 2 * lanes.count - 1)
    return lanes(lanes, lanes), lambda _, b, __, args: _shuffle(b, args[0], args[1], order)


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
def magnitude(_: Any, floats: Any) -> Any:
    return floats(floats), lambda _, builder, __, args: _call(builder, "fabs", args[0])


@intrinsic
def root(_: Any, floats: Any) -> Any:
    return floats(floats), lambda _, builder, __, args: _call(builder, "sqrt", args[0])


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
def set_places(_: Any, word: Any, count: Any) -> Any:
    """Where a word's first few set bits are, as int32. Only if the CPU `CAN_COMPRESS`."""
    found, every = Lanes(types.int32, count.literal_value), Lanes(types.uint8, 64).llvm

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        mask = builder.bitcast(args[0], Lanes(types.boolean, 64).llvm)
        name, rising = "x86.avx512.mask.compress.v64i8", every(list(range(64)))
        places = _llvm(builder, name, every, rising, rising, mask)
        return builder.zext(_shuffle(builder, places, places, range(found.count)), found.llvm)

    return found(types.int64, count), emit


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
        if REGISTER == 64:  # LLVM does not find this instruction
            return _llvm(builder, "x86.avx512.pmaddubs.w.512", sums.llvm, *args)
        if _has("avx2"):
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
    """Copy 16 rows of a REGISTER, transposed: (source, index, stride, target, index, stride)."""
    wide, narrow = (Lanes(types.uint8, n).llvm for n in (REGISTER, TILE))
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


def _define(operation: Any, build: Callable[..., Any], compares: bool = False) -> None:
    """Numba's `overload` would compile a function for each kind of operands, which is slow."""

    def result(left, right):  # type: ignore[no-untyped-def]  # Numba reads the signature
        if not isinstance(left, Lanes) or (isinstance(right, Lanes) and right != left):
            return None
        return Lanes(types.boolean, left.count) if compares else left

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        return build(
            builder, args[0], _as_lanes(context, builder, args[1], right, left), left.dtype
        )

    type_callable(operation)(lambda _: result)
    for right in (Lanes, types.Number, types.Boolean):
        lower_builtin(operation, Lanes, right)(emit)


def _instruction(whole: str, real: str = "") -> Callable[..., Any]:
    return lambda builder, x, y, dtype: getattr(builder, real if dtype in _FLOATS else whole)(x, y)


def _comparison(sign: str) -> Callable[..., Any]:
    def build(builder: Any, x: Any, y: Any, dtype: Any) -> Any:
        if dtype in _FLOATS:
            return builder.fcmp_ordered(sign, x, y)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(sign, x, y)

    return build


@intrinsic
def distance(_: Any, left: Any, right: Any) -> Any:
    """|left - right| in each lane, where the difference fits a signed lane."""
    return left(left, left), lambda _, b, __, args: _call(b, "abs", b.sub(*args), _FALSE)


for _name, _instructions in {
    "add": ("add", "fadd"),
    "sub": ("sub", "fsub"),
    "mul": ("mul", "fmul"),
    "truediv": ("", "fdiv"),
    "and": ("and_",),
    "or": ("or_",),
    "xor": ("xor",),
    "lshift": ("shl",),
    "rshift": ("lshr",),  # always brings in zeros
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _form), _instruction(*_instructions))
for _name, _sign in {"eq": "==", "ne": "!=", "lt": "<", "gt": ">"}.items():
    _define(getattr(operator, _name), _comparison(_sign), compares=True)
