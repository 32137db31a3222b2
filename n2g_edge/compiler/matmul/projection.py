"""Rows times weights, plus a bias, requantized: all of a dense layer and most of a filter bank."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from n2g_edge.compiler.codegen.arithmetic import clip16, requantize, requantize16
from n2g_edge.compiler.codegen.code import Expr, Pointer
from n2g_edge.compiler.codegen.kernel import Kernel
from n2g_edge.compiler.matmul.matrix import Matrix, tile_for, tiles_over, worth_unpacking
from n2g_edge.compiler.tiles import Tile
from n2g_edge.graph.fixed_point import HIGH_WORD_SHIFT
from n2g_edge.graph.ops import Dense, FilterBank


@dataclass(frozen=True)
class Rows:
    """A group's inputs: `of_group` writes any code that prepares them, and returns the first row.

    Row r starts r * `stride` further on. With a `pair_stride` that holds for even rows only, and each odd
    row lies that far from the row before it.
    """

    of_group: Callable[[Expr], Pointer]
    stride: int
    pair_stride: int | None = None


def project(kernel: Kernel, op: Dense | FilterBank, weights: np.ndarray, source: Rows, relu: bool) -> None:
    """Fill the output from `weights` of shape (groups, columns, depth). Columns are the outer loop."""
    groups, columns, _ = weights.shape
    output = kernel.output
    unpacked = worth_unpacking(kernel, op.weight_bits, output.rows)
    tile = tile_for(kernel, output.rows, op.weight_bits, unpacked)
    if tile.cols < columns <= kernel.strategy.tuning.vector.cols and columns % 2 and op.weight_bits == 16:
        # A few columns that would leave a remainder go in one tile, a row at a time.
        tile = kernel.strategy.tuning.vector
    tile = _fitted(kernel, tile, columns, paired=source.pair_stride is not None)
    resident = tile.cols if unpacked else 0
    matrix = Matrix(kernel, weights, op.weight_bits, tile, output.rows, resident)
    # Side by side, so that one register addresses both.
    fields = [op.multiplier, op.bias] if op.bias.any() else [op.multiplier]
    channels = kernel.constant("scaling", np.stack(fields, axis=1), "int32")
    for group in kernel.loop(groups, "group"):
        inputs = source.of_group(group).pinned()
        for first_col, cols in tiles_over(kernel, columns, tile.cols, "col_tile"):
            block = matrix.select(group, first_col, cols)
            scaling = (channels + (group * columns + first_col) * len(fields)).pinned()
            results = (output.data + (group * columns + first_col)).pinned()
            for first_row, rows in tiles_over(kernel, output.rows, tile.rows, "row_tile"):
                biases = [scaling[2 * col + 1] if len(fields) == 2 else 0 for col in range(cols)]
                row_stride = source.pair_stride or source.stride
                sums = matrix.dot(inputs + first_row * source.stride, row_stride, rows, block, biases)
                target = (results + first_row * output.stride).pinned()
                _finish(kernel, sums, scaling, len(fields), target, op.shift, relu)


def _finish(
    kernel: Kernel,
    sums: list[list[Expr]],
    multipliers: Pointer,
    pitch: int,
    target: Pointer,
    shift: int,
    relu: bool,
) -> None:
    """Requantize and store a tile. With the DSP extension, the multiplies all go ahead of the saturations."""
    staggered = kernel.instruction_set == "dsp" and shift == HIGH_WORD_SHIFT
    scaled = {}
    for col, totals in enumerate(zip(*sums, strict=True)):
        multiplier = multipliers[col * pitch]
        for row, total in enumerate(totals):
            place = row * kernel.output.stride + col
            if staggered:
                scaled[place] = requantize(kernel, total, multiplier, shift)
            else:
                target[place] = requantize16(kernel, total, multiplier, shift, relu)
    for place, value in zip(scaled, kernel.all_ready(list(scaled.values())), strict=True):
        target[place] = clip16(kernel, value, relu)


def _fitted(kernel: Kernel, tile: Tile, columns: int, paired: bool) -> Tile:
    tile_rows = min(kernel.output.rows, 2 if paired else tile.rows)
    widest = min(columns, tile.rows * tile.cols // tile_rows)
    even = max(cols for cols in range(1, widest + 1) if columns % cols == 0)
    # A remainder needs code of its own, which only a long row of tiles repays.
    few = columns < 4 * widest and even > 1
    return replace(tile, rows=tile_rows, cols=even if few or not kernel.strategy.spend_flash else widest)
