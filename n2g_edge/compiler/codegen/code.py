"""A small imperative builder of TensorIR functions.

Each load happens where it is written, and yields a 32-bit value. Signed arithmetic must not overflow and
unsigned arithmetic wraps, as in C.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tvm import ir, tirx

from n2g_edge.compiler.toolchain import InstructionSet

# A TensorIR expression or a Python int. TVM's classes carry no type annotations.
Expr = Any
_UNBOUNDED = 1 << 30


def lanes_of(value: Expr) -> int:
    return int(dtype_of(value).partition("x")[2] or 1)


def dtype_of(value: Expr) -> str:
    return "int32" if isinstance(value, int) else str(value.ty.dtype)


def cast(value: Expr, dtype: str) -> Expr:
    """Convert a scalar, or each lane of a vector."""
    if isinstance(value, int):
        return tirx.const(value, dtype)
    return value.astype(dtype if lanes_of(value) == 1 else f"{dtype}x{lanes_of(value)}")


def typed_address(handle: Expr, dtype: str) -> Expr:
    return tirx.reinterpret(ir.PointerType(ir.PrimType(dtype)), handle)


def void_function(parameters: Sequence[Expr], body: tirx.Stmt) -> tirx.PrimFunc:
    return tirx.PrimFunc(list(parameters), body, ret_type=ir.TupleType([]))


@dataclass(frozen=True)
class Pointer:
    """A place in memory. Index it to load and store; add to it to move by elements."""

    code: Code
    buffer: Expr
    offset: int = 0

    @property
    def dtype(self) -> str:
        return str(self.buffer.dtype)

    def __add__(self, elements: Expr) -> Pointer:
        if isinstance(elements, int):
            return Pointer(self.code, self.buffer, self.offset + elements)
        return self.code.view(self.address(elements), self.dtype, self.buffer.name)

    def __getitem__(self, index: Expr) -> Expr:
        return self.load(index)

    def __setitem__(self, index: Expr, value: Expr) -> None:
        """Store a scalar or a vector, cut to the element's width."""
        stored = cast(value, self.dtype)
        self.code.emit(tirx.BufferStore(self.buffer, stored, [self._index(index, lanes_of(stored))]))

    def load(self, index: Expr, lanes: int = 1, dtype: str = "int32") -> Expr:
        value = tirx.BufferLoad(self.buffer, [self._index(index, lanes)])
        return self.code.let(cast(value, dtype), f"{self.buffer.name}_value")

    def address(self, index: Expr = 0) -> Expr:
        return tirx.address_of(tirx.BufferLoad(self.buffer, [self._index(index, 1)]))

    def pinned(self) -> Pointer:
        """Hold this address in a register of its own, for a run of accesses at small offsets."""
        if self.code.instruction_set == "portable":
            return self
        return self.code.view(
            tirx.call_pure_extern("handle", "pinned", self.address()), self.dtype, self.buffer.name
        )

    def words(self) -> Pointer:
        """See word-aligned memory as int32. Not for portable C, whose aliasing rules forbid it."""
        return self.code.view(self.address(), "int32", self.buffer.name)

    def _index(self, index: Expr, lanes: int) -> Expr:
        self.code.touched.add(self.buffer)
        first = cast(index + self.offset, "int32")
        return first if lanes == 1 else tirx.Ramp(first, tirx.const(1, "int32"), lanes)


@dataclass(frozen=True)
class Variable:
    """A local that lives in a register."""

    place: Pointer

    def get(self) -> Expr:
        return self.place.load(0, dtype=self.place.dtype)

    def set(self, value: Expr) -> None:
        self.place[0] = value


class Code:
    """The body of one function, written statement by statement."""

    def __init__(self, instruction_set: InstructionSet) -> None:
        self.instruction_set = instruction_set
        self.touched: set[Expr] = set()
        self._scopes: list[list[tirx.Stmt]] = [[]]
        self._deferred: list[tuple[Expr, Expr, Callable[[], int]]] = []

    def emit(self, statement: tirx.Stmt) -> None:
        self._scopes[-1].append(statement)

    def let(self, value: Expr, name: str = "value") -> Expr:
        """Compute a value here, once."""
        if isinstance(value, int | ir.Var):
            return value
        named = tirx.Var(name, value.ty)
        self.emit(tirx.Bind(named, value))
        return named

    def opaque_index(self, index: Expr) -> Expr:
        """Hide a loop's index from LLVM, which would spend a register on a pointer for each of its uses."""
        if isinstance(index, int) or self.instruction_set == "portable":
            return index
        return self.let(tirx.call_pure_extern("int32", "opaque_index", index), "index")

    def all_ready(self, values: Sequence[Expr]) -> Sequence[Expr]:
        """Compute all of these int32 before using any, so that no use waits for its operand."""
        if self.instruction_set == "dsp":
            for _ in range(2):
                values = [self.let(tirx.call_extern("int32", "in_order", value)) for value in values]
        return values

    def variable(self, name: str, initial: Expr, dtype: str = "int32") -> Variable:
        variable = Variable(self.local(name, 1, dtype))
        variable.set(initial)
        return variable

    def local(self, name: str, count: int, dtype: str = "int32") -> Pointer:
        """Make an array on the stack; in registers, if every index is a Python int."""
        buffer = tirx.decl_buffer((count,), dtype, name, layout=None)
        self.emit(tirx.AllocBuffer(buffer))
        return Pointer(self, buffer)

    def view(self, address: Expr, dtype: str, name: str) -> Pointer:
        buffer = tirx.decl_buffer((_UNBOUNDED,), dtype, name, layout=None)
        self.emit(tirx.DeclBuffer(buffer, data=typed_address(address, dtype)))
        return Pointer(self, buffer)

    def deferred_view(self, base: Expr, byte_offset: Callable[[], int], dtype: str, name: str) -> Pointer:
        """Point into a parameter, at an offset that is known only once all memory is planned."""
        buffer = tirx.decl_buffer((_UNBOUNDED,), dtype, name, layout=None)
        self._deferred.append((buffer, base, byte_offset))
        return Pointer(self, buffer)

    def loop(self, count: int, name: str = "i", unroll: int = 1) -> Iterator[Expr]:
        """Make the body of a Python `for` the body of a loop from 0 to `count`, copied `unroll` times."""
        rounds = count // unroll if count >= 2 * unroll else 0
        if rounds:
            index = tirx.Var(name, "int32")
            self._scopes.append([])
            for copy in range(unroll):
                yield index * unroll + copy
            body = self._close()
            self.emit(tirx.For(index, 0, rounds, tirx.ForKind.SERIAL, body))
        yield from range(rounds * unroll, count)

    @contextmanager
    def when(self, condition: Expr) -> Iterator[None]:
        self._scopes.append([])
        yield
        body = self._close()
        self.emit(tirx.IfThenElse(condition, body, None))

    def call(self, symbol: str, *arguments: Expr) -> None:
        self.emit(tirx.Evaluate(tirx.call_extern("void", symbol, *arguments)))

    def uses(self, base: Expr) -> bool:
        return any(buffer in self.touched and base.same_as(owner) for buffer, owner, _ in self._deferred)

    def body(self) -> tirx.Stmt:
        views = [
            tirx.DeclBuffer(buffer, data=typed_address(tirx.handle_add_byte_offset(base, at()), buffer.dtype))
            for buffer, base, at in self._deferred
            if buffer in self.touched
        ]
        return _sequence([*views, *self._scopes[0]])

    def _close(self) -> tirx.Stmt:
        return _sequence(self._scopes.pop())


def _sequence(statements: list[tirx.Stmt]) -> tirx.Stmt:
    if len(statements) > 1:
        return tirx.SeqStmt(statements)
    return statements[0] if statements else tirx.Evaluate(0)
