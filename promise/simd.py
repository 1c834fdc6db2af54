"""Vector arithmetic for code that writes LLVM IR, and the register tile that suits this CPU."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target


@dataclass(frozen=True)
class TileShape:
    """`rows` x `vectors` accumulators of `vector_bytes` each, all in registers; `rows` is even."""

    rows: int
    vectors: int
    vector_bytes: int

    def lanes(self, itemsize: int) -> int:
        return self.vector_bytes // itemsize

    def width(self, itemsize: int) -> int:
        return self.vectors * self.lanes(itemsize)


def tile_shape_for(triple: str, features: str) -> TileShape:
    """Leave registers for one row of frequencies and a broadcast."""
    enabled = set(features.split(","))
    if "+avx512f" in enabled:
        return TileShape(8, 2, 64)
    if "+avx" in enabled:
        return TileShape(6, 2, 32)
    if triple.startswith(("aarch64", "arm64")):
        return TileShape(6, 4, 16)
    return TileShape(4, 2, 16)


def host_tile_shape() -> TileShape:
    return tile_shape_for(*_host())


def host_has_quick_pairs() -> bool:
    """Whether one instruction multiplies and adds pairs of 16-bit integers across a vector."""
    enabled = set(_host()[1].split(","))
    return ("+avx512bw" if "+avx512f" in enabled else "+avx2") in enabled


def _host() -> tuple[str, str]:
    """The CPU that numba compiles for, which is also what its cache is keyed on."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return triple, features


class Vectors:
    """Emits operations on vectors of `lanes` floats. Offsets count elements."""

    def __init__(self, builder: Any, itemsize: int, lanes: int):
        self.builder = builder
        self.itemsize = itemsize
        self.lanes = lanes
        self.element = ir.FloatType() if itemsize == 4 else ir.DoubleType()
        self.type = ir.VectorType(self.element, lanes)
        self._whole = ir.VectorType(ir.IntType(32), lanes)

    def constant(self, value: float) -> Any:
        return ir.Constant(self.type, [ir.Constant(self.element, value)] * self.lanes)

    def advance(self, pointer: Any, offset: Any) -> Any:
        index = ir.Constant(ir.IntType(64), offset) if isinstance(offset, int) else offset
        return self.builder.gep(pointer, [index], inbounds=True)

    def load(self, pointer: Any, offset: int) -> Any:
        return self.builder.load(self._vector_at(pointer, offset), align=self.itemsize)

    def store(self, value: Any, pointer: Any, offset: int) -> None:
        self.builder.store(value, self._vector_at(pointer, offset), align=self.itemsize)

    def broadcast(self, pointer: Any, offset: int) -> Any:
        scalar = self.builder.load(self.advance(pointer, offset))
        empty = ir.Constant(self.type, ir.Undefined)
        first = self.builder.insert_element(empty, scalar, ir.Constant(ir.IntType(32), 0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), self.lanes), None)
        return self.builder.shuffle_vector(first, empty, everywhere)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        # Unlike llvm.fma, this stays fast on a CPU with no fused instruction.
        return self._call("fmuladd", a, b, c)

    def add_pair_products(self, a: Any, b: Any, c: Any) -> Any:
        """On the bits of float32 lanes: `a` and `b` hold two int16 each, and `c` an int32."""
        builder, count = self.builder, 2 * self.lanes
        halves, wide = (ir.VectorType(ir.IntType(bits), count) for bits in (16, 32))
        products = builder.mul(*(builder.sext(builder.bitcast(x, halves), wide) for x in (a, b)))
        even, odd = (
            builder.shuffle_vector(products, products, self._whole([*range(first, count, 2)]))
            for first in (0, 1)
        )
        total = builder.add(builder.add(even, odd), builder.bitcast(c, self._whole))
        return builder.bitcast(total, self.type)

    def low_bits(self, a: Any, dropped: Any, span: float) -> Any:
        """int32 lanes without their `dropped` highest bits, from -`span` / 2 to `span` / 2."""
        builder = self.builder
        rest = builder.shl(*(builder.bitcast(x, self._whole) for x in (a, dropped)))
        return builder.fmul(builder.sitofp(rest, self.type), self.constant(span / 2**32))

    def nearest_integer(self, a: Any) -> Any:
        return self._call("rint", a)

    def positive_part(self, a: Any) -> Any:
        zero = self.constant(0.0)
        return self.builder.select(self.builder.fcmp_ordered(">", a, zero), a, zero)

    def fence(self) -> None:
        """No instruction, but LLVM moves no load or store across it."""
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)

    def in_order(self, a: Any) -> Any:
        """No instruction, but with AVX's 16 registers LLVM would run one chain after another."""
        if self.lanes * self.itemsize != 32:
            return a
        return self.builder.asm(ir.FunctionType(self.type, [self.type]), "", "=x,0", [a], True)

    def _vector_at(self, pointer: Any, offset: int) -> Any:
        return self.builder.bitcast(self.advance(pointer, offset), self.type.as_pointer())

    def _call(self, name: str, *operands: Any) -> Any:
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(self.type, [self.type] * len(operands)),
            f"llvm.{name}.v{self.lanes}f{8 * self.itemsize}",
        )
        return self.builder.call(function, operands)
