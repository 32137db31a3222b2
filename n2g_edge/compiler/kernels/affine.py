from n2g_edge.compiler.codegen.arithmetic import maximum, minimum, round_shift64, wide_product
from n2g_edge.compiler.codegen.code import cast
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.graph.ops import Affine


@kernel_for(Affine)
def affine(kernel: Kernel, op: Affine) -> None:
    cols = kernel.output.cols
    multipliers = kernel.constant("multipliers", op.multiplier.ravel(), "int32")
    biases = kernel.constant("biases", op.bias, "int32")
    shift, low, high = (kernel.setting(name, getattr(op, name)) for name in ("shift", "low", "high"))
    for row in kernel.loop(kernel.output.rows, "row"):
        sources, result = [tensor.row(row) for tensor in kernel.inputs], kernel.output.row(row)
        for col in kernel.loop(cols, "col"):
            first, *others = (
                wide_product(kernel, source[col], multipliers[index * cols + col])
                for index, source in enumerate(sources)
            )
            total = kernel.let(round_shift64(kernel, sum(others, first), shift) + cast(biases[col], "int64"))
            result[col] = cast(maximum(minimum(total, cast(high, "int64")), cast(low, "int64")), "int32")
