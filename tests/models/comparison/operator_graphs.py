"""Graphs of random sizes that hold every operator added for these decoders, and inputs on their edges."""

import numpy as np

from n2g_edge.graph import ops
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.graph import FRAMES
from tests.graph.samples import dense

EDGES = [-32768, -32767, -1, 0, 1, 32766, 32767]


def operator_graph(seed):
    """Each operator reads the frames themselves, and one bit changed in any result changes the output."""
    rng = np.random.default_rng(seed)

    def pick(low, high):
        return int(rng.integers(low, high + 1))

    def values(*shape):
        return np.where(rng.random(shape) < 0.4, rng.choice(EDGES, shape), rng.integers(-32768, 32768, shape))

    cols, depth, trees, pool = pick(1, 7), pick(1, 10), pick(1, 9), pick(1, 4)
    graph = GraphBuilder(100, 1, cols, 1.0)
    forks = (trees, 2**depth - 1)
    forest = ops.Trees(
        rng.integers(0, cols, forks), values(*forks), values(trees, 2**depth), pick(0, 60000), pick(0, 3)
    )
    transitions = -rng.integers(0, 32769, (cols, cols)) >> rng.integers(0, 12, (cols, cols))
    power = graph.add("power", ops.PowerPool(pick(1, 2), 0), FRAMES)
    pooled = graph.add(
        "pooled", ops.MaxPool(pool), graph.add("window", ops.Window(pool * pick(1, 3)), FRAMES)
    )
    results = [
        graph.add("logarithm", ops.Logarithm(rng.integers(20_000, 110_000, cols)), power),
        graph.add("median", ops.SubtractMedian(pick(1, 17)), FRAMES),
        graph.add("trees", forest, FRAMES),
        graph.add("switch", ops.Threshold(*np.sort(values(2, cols), axis=0)), FRAMES),
        graph.add("lengths", ops.RunLength(pick(1, 6)), FRAMES),
        graph.add("belief", ops.ForwardFilter(transitions), FRAMES),
        graph.add("best", ops.ArgMax(), FRAMES),
        graph.add("flat", ops.Flatten(), pooled),
    ]
    joined = graph.add("joined", ops.Concat(), *results)
    scrambled = graph.add("scrambled", ops.Lookup(rng.integers(-32768, 32768, 4097)), joined)
    output = graph.add("output", dense(rng, 1, graph.types[joined].cols, 0.3), scrambled)
    return graph.finish(output, 1.0, 0, 0)


def edge_frames(graph, steps, seed):
    """Values of every size, then full-scale edges, ties, and a stretch that stands at each limit."""
    rng, shape = np.random.default_rng(seed), (steps // 4, graph.channels)
    sized = rng.integers(-32768, 32768, shape) >> rng.integers(0, 16, shape)
    stuck = np.repeat([[32767], [-32768]], [shape[0] // 2, shape[0] - shape[0] // 2], 0) + np.zeros(shape)
    parts = [sized, rng.choice(EDGES, shape), rng.integers(-2, 3, shape) * 90, stuck]
    return np.concatenate([parts[index] for index in rng.permutation(4)]).astype(np.int16)
