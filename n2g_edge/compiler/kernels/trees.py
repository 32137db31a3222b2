import numpy as np

from n2g_edge.compiler.codegen.arithmetic import maximum, minimum, round_shift, select
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.graph.fixed_point import INT16_MAX
from n2g_edge.graph.ops import Trees


@kernel_for(Trees)
def trees(kernel: Kernel, op: Trees) -> None:
    """Each tree is one record, of columns, thresholds and leaves, so that one pointer reaches all three."""
    row, (count, forks) = kernel.inputs[0].data, op.columns.shape
    records = np.hstack([op.columns, op.thresholds, op.leaves])
    forest, total = (
        kernel.constant("forest", records, "int16"),
        kernel.variable("total", kernel.setting("bias", op.bias)),
    )
    for index in kernel.loop(count, "tree"):
        # A variable, since TVM's simplifier takes exponential time over a chain of bound selects.
        tree, place = forest + index * records.shape[1], kernel.variable("place", 0)
        for _ in range(op.depth):
            node = place.get()
            place.set(node * 2 + select(row[tree[node]] < tree[node + forks], 1, 2))
        total.set(total.get() + tree[place.get() + forks])
    shift = kernel.setting("shift", op.shift)
    kernel.output.data[0] = maximum(minimum(round_shift(total.get(), shift), INT16_MAX), 0)
