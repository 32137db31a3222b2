from n2g_edge.compiler.codegen.arithmetic import round_shift, saturate
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.graph.ops import Multiply


@kernel_for(Multiply)
def multiply(kernel: Kernel, op: Multiply) -> None:
    shift = kernel.setting("shift", op.shift)
    for row in kernel.loop(kernel.output.rows, "row"):
        left, right, result = (tensor.row(row) for tensor in (*kernel.inputs, kernel.output))
        for col in kernel.loop(kernel.output.cols, "col"):
            result[col] = saturate(kernel, round_shift(left[col] * right[col], shift))
