from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from n2g_edge.compiler.codegen.arithmetic import (
    HELIUM_WORDS,
    gather,
    interpolate,
    requantize,
    round_shift,
    saturate,
)
from n2g_edge.compiler.codegen.code import Expr, Pointer
from n2g_edge.compiler.codegen.kernel import Function, Kernel, kernel_for
from n2g_edge.compiler.codegen.moves import clear, copy
from n2g_edge.compiler.matmul.matrix import Matrix, tile_for, worth_unpacking
from n2g_edge.graph.fixed_point import HIGH_WORD_SHIFT
from n2g_edge.graph.ops import Lstm
from n2g_edge.graph.ops.lstm import GATE_MIN, SIGMOID_EXPANDED, SIGMOID_TABLE

_GATES = 4
_GATE_BITS = 12
_TABLE_FRACTION_BITS = 4
_HALF = 1 << 14
# From this many cell updates a step, the expanded table saves about one instruction for each of its bytes.
_CELLS_WORTH_EXPANDING = 256


@kernel_for(Lstm)
def lstm(kernel: Kernel, op: Lstm) -> None:
    """One tile is one unit's four gates, which go from the accumulators straight into its cell.

    Helium first makes the sums of four units, and then updates their cells as one vector.
    """
    source, output, hidden = kernel.inputs[0], kernel.output, op.hidden
    lanes = HELIUM_WORDS if kernel.instruction_set == "helium" and op.shift == HIGH_WORD_SHIFT else 1
    units = -(-hidden // lanes) * lanes
    unpacked = worth_unpacking(kernel, op.weight_bits, source.rows)
    tile = tile_for(kernel, 1, op.weight_bits, unpacked)
    # A tile holds the gates of this many units.
    together = tile.cols // _GATES
    if lanes > 1 or units % together or not kernel.strategy.spend_flash:
        together = 1
    tile, resident = replace(tile, cols=_GATES * together), _GATES * units if unpacked else 0
    matrix = Matrix(kernel, _by_unit(op.weights, lanes), op.weight_bits, tile, source.rows, resident)
    scales = _by_unit(op.multiplier.reshape(op.directions, -1, 1), lanes)
    multipliers = kernel.constant("multipliers", scales, "int32")
    reserve = kernel.state if op.stateful else kernel.scratch
    h, c = reserve("h", units, "int16"), reserve("c", units, "int16")
    # Vectors write whole lanes, which may run past the output's columns.
    padded = kernel.scratch("next_h", units, "int16") if units > hidden else None
    staged = kernel.scratch("gate_sums", _GATES * lanes, "int32") if lanes > 1 else None
    sigmoid = _sigmoid(kernel)

    def gate_sums(weights: Pointer) -> Sequence[Expr]:
        if staged is None:
            return matrix.dot(h, 0, 1, weights, [0] * tile.cols)[0]
        for gate in kernel.loop(_GATES, "gate", kernel.unroll(_GATES)):
            block = weights + gate * (lanes * matrix.column_size)
            for lane, total in enumerate(matrix.dot(h, 0, 1, block, [0] * lanes)[0]):
                staged[gate * lanes + lane] = total
        return [staged.load(gate * lanes, lanes) for gate in range(_GATES)]

    for direction in kernel.loop(op.directions, "direction"):
        weights = matrix.select(direction, 0, _GATES * units).pinned()
        scaling, cells = (multipliers + direction * (_GATES * units)).pinned(), c.pinned()
        if not op.stateful:
            clear(h, units)
            clear(c, units)
        for time in kernel.loop(source.rows, "time"):
            row = kernel.let(direction * (source.rows - 1) + time * (1 - 2 * direction), "row")
            projections = (source.data + (row * source.stride + direction * (_GATES * hidden))).pinned()
            results = output.data + (row * output.stride + direction * hidden)
            next_h = (padded or results).pinned()
            for index in kernel.loop(units // (lanes * together), "unit"):
                unit = kernel.opaque_index(index) * (lanes * together)
                sums = gate_sums(weights + unit * (_GATES * matrix.column_size))
                own, inputs = (scaling + unit * _GATES).pinned(), (projections + unit).pinned()
                gates = []
                for col, total in enumerate(sums):
                    scale = own.load(col * lanes, lanes)
                    projection = inputs.load(col % _GATES * hidden + col // _GATES, lanes)
                    gates.append(sigmoid(requantize(kernel, total, scale, op.shift, projection)))
                updated = [
                    _cell(kernel, gates[_GATES * place :][:_GATES], cells.load(unit + place, lanes), sigmoid)
                    for place in range(together)
                ]
                for place, values in enumerate(updated):
                    cells[unit + place], next_h[unit + place] = values
            copy(h, next_h, hidden, aligned=hidden % 2 == 0)
            if padded:
                copy(results, padded, hidden)


def _by_unit(values: np.ndarray, lanes: int) -> np.ndarray:
    """Reorder (direction, gate and unit, depth) to bring together the gates of each `lanes` units."""
    directions, _, depth = values.shape
    by_gate = values.reshape(directions, _GATES, -1, depth)
    padded = np.pad(by_gate, ((0, 0), (0, 0), (0, -by_gate.shape[2] % lanes), (0, 0)))
    runs = padded.reshape(directions, _GATES, -1, lanes, depth).transpose(0, 2, 1, 3, 4)
    return runs.reshape(directions, -1, depth)


def _cell(kernel: Kernel, gates: list[Expr], c: Expr, sigmoid: Callable[[Expr], Expr]) -> tuple[Expr, Expr]:
    """Return the new c and h. tanh is 2 * (sigmoid - 1/2), and the 2 is taken off the shifts."""
    i, f, g, o = gates
    c = saturate(kernel, round_shift(f * c + ((i * (g - _HALF)) >> 3), 15))
    return c, round_shift(o * (sigmoid(round_shift(c, 2)) - _HALF), 14)


def _sigmoid(kernel: Kernel) -> Callable[[Expr], Expr]:
    graph = kernel.shared.graph
    cells = sum(graph.types[node.name].size for node in graph.nodes if isinstance(node.operator, Lstm))
    if kernel.strategy.spend_ram and cells >= _CELLS_WORTH_EXPANDING:
        expanded = (kernel.table("sigmoid", len(SIGMOID_EXPANDED), _expand) + -GATE_MIN).pinned()
        return lambda z: gather(expanded, saturate(kernel, z, _GATE_BITS))
    short = _short_table(kernel)
    return lambda z: kernel.let(interpolate(short, saturate(kernel, z, _GATE_BITS), _TABLE_FRACTION_BITS))


def _short_table(function: Function) -> Pointer:
    return (function.constant("logistic", SIGMOID_TABLE, "int16") + len(SIGMOID_TABLE) // 2).pinned()


def _expand(init: Function, expanded: Pointer) -> None:
    short = _short_table(init)
    for index in init.loop(len(SIGMOID_EXPANDED)):
        expanded[index] = interpolate(short, index + GATE_MIN, _TABLE_FRACTION_BITS)
