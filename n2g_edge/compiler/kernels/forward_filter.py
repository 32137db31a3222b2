from n2g_edge.compiler.codegen.arithmetic import maximum, minimum
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.graph.fixed_point import INT16_MIN, INT32_MAX
from n2g_edge.graph.ops import ForwardFilter
from n2g_edge.graph.ops.forward_filter import GAP_SHIFT, LAST_GAP, LOG_ADD_TABLE


@kernel_for(ForwardFilter)
def forward_filter(kernel: Kernel, op: ForwardFilter) -> None:
    likelihoods, belief, states = kernel.inputs[0].data, kernel.output.data, kernel.output.cols
    kernel.keep_output()
    arrivals = kernel.constant("arrivals", op.transitions.T, "int16")
    table = kernel.fixed_table("log_add", LOG_ADD_TABLE, "uint8")
    sums, best = kernel.scratch("sums", states, "int32"), kernel.variable("best", -INT32_MAX)
    for target in kernel.loop(states, "target"):
        arriving = arrivals + target * states
        total = kernel.variable("total", belief[0] + arriving[0])
        for source in kernel.loop(states - 1, "source"):
            so_far, path = total.get(), kernel.let(belief[source + 1] + arriving[source + 1], "path")
            larger = kernel.let(maximum(so_far, path), "larger")
            total.set(larger + table[minimum((larger * 2 - so_far - path) >> GAP_SHIFT, LAST_GAP)])
        sums[target] = summed = kernel.let(total.get() + likelihoods[target], "summed")
        best.set(maximum(best.get(), summed))
    for target in kernel.loop(states, "target"):
        belief[target] = maximum(sums[target] - best.get(), INT16_MIN)
