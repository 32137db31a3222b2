"""Each added operator against a plain statement of what it is for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from n2g_edge.graph import ops
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.graph import FRAMES
from n2g_edge.graph.onnx_export import run_onnx, to_onnx
from n2g_edge.graph.operator import GraphError
from n2g_edge.graph.reference import Reference
from n2g_edge.graph.serialize import graph_from_tree, graph_hash, graph_to_tree
from tests.models.comparison.operator_graphs import edge_frames, operator_graph


def column(operator, values):
    return operator.run({}, np.array(values, np.int64).reshape(-1, 1, 1)).ravel().tolist()


@pytest.mark.parametrize("offset", [32768, 94208])
def test_the_logarithm_is_within_two_counts_over_all_of_32_bits(offset):
    powers = np.unique(np.geomspace(1, 2**31 - 1, 5000).astype(np.int64))
    exact = np.clip(np.log2(powers) * 4096 - offset, -32768, 32767)
    assert np.abs(column(ops.Logarithm([offset]), powers) - exact).max() < 2


def test_the_logarithm_of_no_power_is_that_of_one():
    assert column(ops.Logarithm([5]), [-(2**31), -1, 0, 1, 2]) == [-5, -5, -5, -5, 4091]


@given(st.lists(st.integers(-32768, 32767), min_size=1, max_size=30), st.integers(1, 9))
def test_the_median_is_of_the_steps_so_far(values, steps):
    windows = (sorted(values[max(0, end - steps) : end]) for end in range(1, len(values) + 1))
    medians = [window[(len(window) - 1) // 2] for window in windows]
    expected = np.clip(np.subtract(values, medians), -32768, 32767)
    assert column(ops.SubtractMedian(steps), values) == expected.tolist()


def test_a_switch_holds_between_its_thresholds():
    assert column(ops.Threshold([2], [5]), [3, 5, 6, 3, 2, 5, 9]) == [0, 0, 1, 1, 0, 0, 1]


def test_a_run_restarts_and_stops_at_its_limit():
    assert column(ops.RunLength(3), [1, 7, 0, 1, 1, 1, 1, -1]) == [1, 2, 0, 1, 2, 3, 3, 0]


def test_a_tree_goes_right_at_its_threshold():
    tree = ops.Trees([[0, 0, 0]], [[10, 0, 20]], [[-9, 2, 3, 4]], bias=1)
    assert column(tree, [-1, 0, 9, 10, 19, 20]) == [0, 3, 3, 4, 4, 5]


def test_pooling_and_the_first_of_equal_maxima():
    rows = np.array([[[1, -5], [0, -4], [-9, 7], [-8, 7]]])
    assert ops.MaxPool(2).run({}, rows).tolist() == [[[1, -4], [-8, 7]]]
    assert ops.ArgMax().run({}, np.array([[[1, 3, 3]]])).item() == 1


def test_the_forward_filter_follows_the_exact_posterior():
    rng = np.random.default_rng(0)
    transitions = np.rint(np.log2(rng.dirichlet(np.ones(5), 5)) * 128).astype(int)
    likelihoods = rng.integers(-600, 0, (300, 1, 5))
    belief = np.ones(5)
    for likelihood, found in zip(
        likelihoods, ops.ForwardFilter(transitions).run({}, likelihoods), strict=True
    ):
        belief = belief @ 2 ** (transitions / 128) * 2 ** (likelihood[0] / 128)
        belief /= belief.max()
        np.testing.assert_allclose(found[0] / 128, np.log2(belief), atol=0.06)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_onnxruntime_equals_numpy(seed):
    graph = operator_graph(seed)
    frames = edge_frames(graph, 80, seed)
    expected = Reference(graph).run(frames).value
    np.testing.assert_array_equal(run_onnx(to_onnx(graph), graph, frames).value, expected)
    assert len(set(expected)) > 20


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 20))
def test_any_blocks_of_steps_give_the_same_outputs(seed, block):
    graph = operator_graph(seed)
    frames, reference = edge_frames(graph, 60, seed), Reference(graph)
    pieces = [reference.run(frames[start : start + block]).value for start in range(0, 60, block)]
    np.testing.assert_array_equal(np.concatenate(pieces), Reference(graph).run(frames).value)
    assert graph_hash(graph_from_tree(graph_to_tree(graph))) == graph_hash(graph)


@pytest.mark.parametrize(
    ("operator", "problem"),
    [
        (ops.Trees([[2]], [[0]], [[0, 0]]), "no such column"),
        (ops.Trees([[0, 0]], [[0, 0]], [[0, 0, 0]]), "not complete"),
        (ops.Trees([[0]], [[0]], [[0, 9]], bias=2**31 - 9), "overflows 32 bits"),
        (ops.Threshold([1, 1], [1, 0]), "lower threshold"),
        (ops.ForwardFilter([[0, 1], [0, 0]]), "transitions must be"),
        (ops.Logarithm([0, 0]), "32-bit"),
        (ops.MaxPool(2), "divide the rows"),
        (ops.SubtractMedian(0), "steps must be"),
        (ops.RunLength(32768), "limit must be"),
    ],
)
def test_an_unsafe_operator_is_refused(operator, problem):
    graph = GraphBuilder(100, 1, 2, 1.0)
    with pytest.raises(GraphError, match=problem):
        graph.finish(graph.add("output", operator, FRAMES), 1.0, 0, 0)
