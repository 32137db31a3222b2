"""Measure every candidate tile on each core, to choose the ones in `n2g_edge/compiler/tiles.py`.

A `matrix` tile is timed on one of the reference shape's input projections, and a `vector` tile on its
recurrence. The best has the fewest estimated cycles, or, within 1% of those, the fewest instructions.
"""

import itertools
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.common import markdown_table
from n2g_edge.compiler.build import build_model
from n2g_edge.compiler.tiles import TUNINGS, Tile
from n2g_edge.graph import ops
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.graph import FRAMES
from n2g_edge.hil.replay.profile import profile_operators
from n2g_edge.target import load_target
from tests.graph.samples import dense, model_of, stimulus, weighted

CORES = ("cortex-m4", "cortex-m7", "cortex-m33", "cortex-m55")
SHAPES = {"matrix": [(2, 2), (2, 3), (3, 2), (2, 4), (4, 2), (3, 3)], "vector": [(1, 4), (1, 8)]}
# Fourteen registers, less two for addresses. Helium sums need the seven even ones, and it has eight vectors.
FREE_REGISTERS, HELIUM_SUMS, HELIUM_VECTORS = 12, 7, 8
HEADERS = ["Tile", "Registers", "Words a load", "Loads", "Cycles (estimated)", "Instructions", ""]


def candidates(core, use):
    for rows, cols in SHAPES[use]:
        if core != "cortex-m55":
            registers = FREE_REGISTERS - rows * cols
            for width, bursts in itertools.product((1, 2), (False, True)):
                if registers >= (rows + 1) * width:
                    yield Tile(rows, cols, registers, width, bursts)
        elif rows * cols <= HELIUM_SUMS:
            yield from (Tile(rows, cols, registers) for registers in (rows + 2, HELIUM_VECTORS - 1))


def graph_for(use):
    rng, graph = np.random.default_rng(0), GraphBuilder(470, 47, 1, 1)
    source = graph.add("source", dense(rng, 64 if use == "matrix" else 256, 1, 1), FRAMES)
    timed = dense(rng, 256, 64, 1) if use == "matrix" else ops.Lstm(**weighted(rng, (2, 128, 32), 1 / 90))
    graph.add("timed", timed, source)
    first = graph.add("first", ops.Select([0]), graph.add("flat", ops.Flatten(), FRAMES))
    return graph.finish(first, 1, 1, 0)


def cost(core, use, tile, folder):
    """Return (estimated cycles, instructions). The cycles are 0 on the M55, which has no model of them."""
    graph = graph_for(use)
    with mock.patch.dict(TUNINGS, {core: replace(TUNINGS[core], **{use: tile})}):
        build = build_model(model_of(graph), load_target(core), folder)
    spent = next(row for row in profile_operators(build, stimulus(graph, "noise", 2)) if row.name == "timed")
    return round(spent.estimated_cycles or 0), round(spent.instructions)


def table(core, use, folder):
    costs = {tile: cost(core, use, tile, folder) for tile in candidates(core, use)}
    fewest = min(cycles for cycles, _ in costs.values())
    best = min((tile for tile in costs if costs[tile][0] <= 1.01 * fewest), key=lambda tile: costs[tile][1])
    rows = []
    for tile in sorted(costs, key=costs.get):
        marks = ["best"] * (tile == best) + ["in use"] * (tile == getattr(TUNINGS[core], use))
        shape = f"{tile.rows}x{tile.cols}", tile.registers, tile.width, "bursts" if tile.bursts else "ahead"
        rows.append([*shape, *(f"{count:,}" if count else "-" for count in costs[tile]), ", ".join(marks)])
    return markdown_table(HEADERS, rows)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for core, use in itertools.product(sys.argv[1:] or CORES, SHAPES):
            print(f"{core}, {use}\n\n{table(core, use, Path(folder) / 'build')}\n", flush=True)


if __name__ == "__main__":
    main()
