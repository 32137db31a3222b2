from collections.abc import Callable

from n2g_edge.compiler.codegen.arithmetic import maximum, round_narrow
from n2g_edge.compiler.codegen.code import Expr, cast
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.graph.fixed_point import INT32_MAX
from n2g_edge.graph.ops import SlidingMax, SlidingPower, SlidingSum
from n2g_edge.graph.sliding import SlidingOperator


@kernel_for(SlidingSum)
def sliding_sum(kernel: Kernel, op: SlidingSum) -> None:
    _reduce(kernel, op, 0, lambda total, value: total + value)


@kernel_for(SlidingPower)
def sliding_power(kernel: Kernel, op: SlidingPower) -> None:
    def add(total: Expr, value: Expr) -> Expr:
        return total + cast(value * value if op.square else value, "int64")

    _reduce(kernel, op, 0, add, op.halvings)


@kernel_for(SlidingMax)
def sliding_max(kernel: Kernel, op: SlidingMax) -> None:
    _reduce(kernel, op, -INT32_MAX - 1, maximum)


def _reduce(
    kernel: Kernel,
    op: SlidingOperator,
    start: int,
    take: Callable[[Expr, Expr], Expr],
    shift: int | None = None,
) -> None:
    """With a `shift`, the total has 64 bits until it is shifted."""
    source = kernel.inputs[0]
    for row in kernel.loop(op.rows, "row"):
        read, result = source.row(op.first + row * op.stride), kernel.output.row(row)
        for col in kernel.loop(source.cols, "col"):
            dtype, column = "int32" if shift is None else "int64", (read + col).pinned()
            total = kernel.variable("total", cast(start, dtype), dtype)
            for tap in kernel.loop(op.taps, "tap", kernel.unroll(4)):
                total.set(take(total.get(), column[tap * op.dilation * source.stride]))
            result[col] = total.get() if shift is None else round_narrow(kernel, total.get(), shift)
