"""A kernel's weights: stored packed in flash, and multiplied a tile at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from n2g_edge.compiler.codegen.code import Expr, Pointer
from n2g_edge.compiler.codegen.kernel import Kernel
from n2g_edge.compiler.matmul.intrinsic import THUMB1_LOOP_STEPS, Reduction
from n2g_edge.compiler.matmul.packing import Packing, by_lanes, load_lanes, store_lanes
from n2g_edge.compiler.matmul.schedule import scheduled_tile
from n2g_edge.compiler.tiles import Tile

# Unpacking into RAM costs about what a few rows save by it.
_ROWS_WORTH_UNPACKING = 6
# Registers that unpacking inside the loop takes, by the width of the weights.
_UNPACKING_REGISTERS = {4: 3, 8: 1}
_MOST_SUMS_WHILE_UNPACKING = 4
# Unrolling, and the share of it that a remainder tile and a build for size get.
_BODY_PER_ROOT, _REMAINDER_SHARE, _SIZE_SHARE = 3, 1 / 10, 1 / 16


def tiles_over(kernel: Kernel, count: int, size: int, name: str) -> Iterator[tuple[Expr, int]]:
    """Loop over whole tiles and then the remainder, yielding each tile's first index and size."""
    for index in kernel.loop(count // size, name):
        yield kernel.opaque_index(index) * size, size
    if count % size:
        yield count - count % size, count % size


def worth_unpacking(kernel: Kernel, bits: int, uses: int) -> bool:
    """Say whether weights that serve `uses` rows a step should first be unpacked into RAM."""
    # Helium widens bytes as it loads them.
    as_good = {"thumb1": 32, "dsp": 16, "helium": 8, "portable": 4}[kernel.instruction_set]
    return kernel.strategy.spend_ram and bits < as_good and uses >= _ROWS_WORTH_UNPACKING


def tile_for(kernel: Kernel, rows: int, bits: int, unpacked: bool) -> Tile:
    """Return the core's tile for `rows` rows, less the registers that unpacking in the loop needs."""
    tuning = kernel.strategy.tuning
    tile = tuning.matrix if rows > 1 else tuning.vector
    if unpacked or kernel.instruction_set != "dsp" or bits not in _UNPACKING_REGISTERS:
        return tile
    cols = min(tile.cols, _MOST_SUMS_WHILE_UNPACKING // tile.rows)
    freed = tile.rows * (tile.cols - cols)
    return replace(tile, cols=cols, registers=tile.registers + freed - _UNPACKING_REGISTERS[bits])


class Matrix:
    """Weights of shape (groups, columns, depth), each used `uses` times a step.

    With `resident` columns, `select` unpacks that many at a time into RAM. That makes the inner loop
    shorter, and keeps it clear of flash wait states, at no cost in flash.
    """

    def __init__(
        self, kernel: Kernel, weights: np.ndarray, bits: int, tile: Tile, uses: int, resident: int = 0
    ) -> None:
        self._kernel, self._tile = kernel, tile
        if resident and kernel.instruction_set == "thumb1":
            weights = np.pad(weights, ((0, 0), (0, 0), (0, -weights.shape[2] % THUMB1_LOOP_STEPS)))
        self._columns, self._depth = weights.shape[1:]
        self._stored = self._used = Packing(kernel.instruction_set, bits)
        firsts = range(0, self._columns, tile.cols)
        blocks = [
            self._stored.pack(group[first : first + tile.cols]) for group in weights for first in firsts
        ]
        self._flash = kernel.constant("weights", np.concatenate(blocks), self._stored.dtype)
        self._multiplies = weights.size * uses // self._stored.lanes
        self._ram = None
        if resident:
            self._used = Packing.unpacked(kernel.instruction_set)
            self._ram = kernel.scratch("unpacked", resident * self.column_size, self._used.dtype)

    @property
    def column_size(self) -> int:
        """Elements from one column to the next, in what `select` returns."""
        stored = self._stored
        return stored.steps(self._depth) * stored.lanes * stored.parts // self._used.parts

    def select(self, group: Expr, first: Expr, count: int) -> Pointer:
        """Return `count` columns from `first`: one tile's worth or less, or several whole tiles."""
        stored, kernel = self._stored, self._kernel
        steps = stored.steps(self._depth)
        packed = self._flash + (group * self._columns + first) * (steps * stored.lanes)
        if self._ram is None:
            return packed
        source, target, cols = by_lanes(packed), by_lanes(self._ram), min(count, self._tile.cols)
        for step in kernel.loop(steps * count // cols, "step"):
            for col, loaded in enumerate([load_lanes(source, step * cols + col) for col in range(cols)]):
                for part in range(stored.parts):
                    operand = stored.operand(kernel, loaded, part)
                    store_lanes(target, (step * stored.parts + part) * cols + col, operand)
        return self._ram

    def dot(
        self, inputs: Pointer, row_stride: int, rows: int, weights: Pointer, initial: Sequence[Expr]
    ) -> list[list[Expr]]:
        """Return one tile's sums as [row][col], each column starting from its `initial`.

        On DSP cores every row of `inputs` must start on a word.
        """
        kernel, used, cols = self._kernel, self._used, len(initial)
        sums = kernel.local("sums", rows * cols)
        for index in range(rows * cols):
            sums[index] = initial[index % cols]
        whole = Reduction(
            replace(self._tile, rows=rows, cols=cols), used, used.steps(self._depth), row_stride
        )
        unroll = self._unroll(whole)
        looped = whole.steps - whole.steps % unroll
        for first, steps in (0, looped), (looped, whole.steps - looped):
            if steps:
                name = self._helper(replace(whole, steps=steps), min(unroll, steps))
                starts = (
                    inputs.address(first * used.parts * used.lanes),
                    weights.address(first * cols * used.lanes),
                )
                kernel.call(name, *starts, sums.address())
        return [[sums[row * cols + col] for col in range(cols)] for row in range(rows)]

    def _helper(self, reduction: Reduction, unroll: int) -> str:
        helpers, tile = self._kernel.shared.helpers, reduction.tile
        if (reduction, unroll) not in helpers:
            name = f"tile{len(helpers)}_{tile.rows}x{tile.cols}"
            helpers[reduction, unroll] = name, scheduled_tile(reduction, unroll)
        return helpers[reduction, unroll][0]

    def _unroll(self, reduction: Reduction) -> int:
        """Return the steps in one turn of the loop.

        A body of n multiplies costs flash as n and loop overhead as 1/n, so the best n goes with the square
        root of the work.
        """
        strategy, tile, steps = self._kernel.strategy, reduction.tile, reduction.steps
        if reduction.is_thumb1_loop:
            return steps
        if reduction.packing.instruction_set == "portable":
            return 1
        body = _BODY_PER_ROOT * math.sqrt(self._multiplies)
        if (tile.rows, tile.cols) != (self._tile.rows, self._tile.cols):
            body *= _REMAINDER_SHARE
        body = min(body, strategy.tuning.longest_body) * (1 if strategy.spend_flash else _SIZE_SHARE)
        most = max(1, int(body) // (tile.rows * tile.cols * reduction.packing.parts))
        even = max(factor for factor in range(1, most + 1) if steps % factor == 0)
        # Steps left over need code of their own, which is worth it only if no good factor divides them.
        return even if even == steps or 3 * even > most else (most + 1) // 2
