from n2g_edge.compiler.codegen.code import Expr, Pointer
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.compiler.codegen.moves import copy
from n2g_edge.compiler.matmul.projection import Rows, project
from n2g_edge.graph.ops import Convolution


@kernel_for(Convolution)
def convolution(kernel: Kernel, op: Convolution) -> None:
    """Lay the taps of each result's row side by side, moving as little as possible."""
    source = kernel.inputs[0]
    if op.dilation > 1 and op.taps > 1:
        rows = _unfolded(kernel, op)
    elif op.groups == 1 and source.aligned and (source.stride == source.cols or op.taps == 1):
        rows = Rows(lambda _: source.row(op.first), op.stride * source.stride)
    else:
        rows = _lined_up(kernel, op)
    project(kernel, op, op.weights.reshape(op.groups, -1, op.weights.shape[1]), rows, op.relu)


def _lined_up(kernel: Kernel, op: Convolution) -> Rows:
    """Copy a group's columns into one line, in which the rows overlap."""
    source, width = kernel.inputs[0], kernel.inputs[0].cols // op.groups
    count, hop = (op.rows - 1) * op.stride + op.taps, op.stride * width
    room = count * width + 2 - count * width % 2
    # SMLAD loads pairs from whole words, so odd rows read a second copy of the line, moved by one value.
    paired = kernel.instruction_set == "dsp" and op.rows > 1 and hop % 2 == 1
    line = kernel.scratch("line", 2 * room if paired else room, "int16")

    def of_group(group: Expr) -> Pointer:
        own = (source.row(op.first) + group * width).pinned()
        for row in kernel.loop(count, "row", kernel.unroll(4) if width == 1 else 1):
            for col in kernel.loop(width, "col"):
                line[row * width + col] = value = own[row * source.stride + col]
                if paired:
                    line[room - 1 + row * width + col] = value
        return line

    return Rows(of_group, hop, room + hop - 1 if paired else None)


def _unfolded(kernel: Kernel, op: Convolution) -> Rows:
    source, width = kernel.inputs[0], kernel.inputs[0].cols // op.groups
    depth = op.taps * width + op.taps * width % 2
    rows = kernel.scratch("unfolded", op.rows * depth, "int16")

    def of_group(group: Expr) -> Pointer:
        for row in kernel.loop(op.rows, "row"):
            for tap in kernel.loop(op.taps, "tap"):
                read = source.row(op.first + row * op.stride + tap * op.dilation) + group * width
                copy(rows + (row * depth + tap * width), read, width, source.aligned and width % 2 == 0)
        return rows

    return Rows(of_group, depth)
