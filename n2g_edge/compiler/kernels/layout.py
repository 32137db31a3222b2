from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.compiler.codegen.moves import copy
from n2g_edge.graph.ops import Concat, Flatten, Select


@kernel_for(Select)
def select_columns(kernel: Kernel, op: Select) -> None:
    columns = kernel.constant("columns", op.columns, "uint8" if kernel.inputs[0].cols <= 256 else "int32")
    for row in kernel.loop(kernel.output.rows, "row"):
        source, result = kernel.inputs[0].row(row), kernel.output.row(row)
        for col in kernel.loop(kernel.output.cols, "col"):
            result[col] = source[columns[col]]


@kernel_for(Concat)
def concat(kernel: Kernel, op: Concat) -> None:
    for row in kernel.loop(kernel.output.rows, "row"):
        result, first = kernel.output.row(row), 0
        for part in kernel.inputs:
            copy(result + first, part.row(row), part.cols, aligned=part.aligned and first % 2 == 0)
            first += part.cols


@kernel_for(Flatten)
def flatten(kernel: Kernel, op: Flatten) -> None:
    source = kernel.inputs[0]
    if source.stride == source.cols:
        copy(kernel.output.data, source.data, kernel.output.cols, source.aligned)
        return
    for row in kernel.loop(source.rows, "row"):
        copy(kernel.output.data + row * source.cols, source.row(row), source.cols)
