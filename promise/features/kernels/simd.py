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
    """For the CPU that numba compiles for, which is also what its cache is keyed on."""
    triple, _, features = cpu_target.target_context.codegen().magic_tuple()
    return tile_shape_for(triple, features)


class Vectors:
    """Emits operations on vectors of `lanes` floats. Offsets count elements."""

    def __init__(self, builder: Any, itemsize: int, lanes: int):
        self.builder = builder
        self.itemsize = itemsize
        self.lanes = lanes
        self.element = ir.FloatType() if itemsize == 4 else ir.DoubleType()
        self.type = ir.VectorType(self.element, lanes)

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
