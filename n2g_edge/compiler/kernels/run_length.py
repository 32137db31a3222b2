from n2g_edge.compiler.codegen.arithmetic import minimum, select
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.graph.ops import RunLength


@kernel_for(RunLength)
def run_length(kernel: Kernel, op: RunLength) -> None:
    source, lengths = kernel.inputs[0].data, kernel.output.data
    kernel.keep_output()
    limit = kernel.setting("limit", op.limit)
    for col in kernel.loop(kernel.output.cols, "col"):
        lengths[col] = select(source[col] > 0, minimum(lengths[col] + 1, limit), 0)
