"""The canceller's and the heartbeat blanker's kernels against the reference, and `n2g_set_stimulation`."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.interference import tone
from n2g_edge.graph.canceller.frequencies import FrequencyRefusal
from n2g_edge.graph.reference import Reference, whole_steps
from tests.compiler.harness import Device, assert_bit_exact, compiled, needs
from tests.compiler.test_kernels import assert_helium_exact
from tests.graph.cancellers import (
    beating_frames,
    blanker_graph,
    canceller_graph,
    clean,
    eventful_frames,
    sharp_frames,
    with_added,
)
from tests.graph.samples import small_graph


@pytest.mark.parametrize(
    ("core", "rate", "spend_flash"),
    [("cortex-m0plus", 250, True), ("cortex-m4", 1000, False), ("cortex-m33", 422, True)],
)
def test_the_kernel_is_exact_through_locks_jumps_and_faults(core, rate, spend_flash, tmp_path):
    seen = (
        replace(clean(rate), samples=with_added(rate, partial(tone, hz=130.3, seed=0)))
        if rate == 422
        else None
    )
    graph = canceller_graph(rate, seen=seen)
    library = compiled(graph, core, tmp_path, spend_flash)
    for frames in (eventful_frames(graph), sharp_frames(graph)):
        assert_bit_exact(library, graph, frames)


@pytest.mark.parametrize(
    ("core", "rate", "emit"),
    [("cortex-m0plus", 250, "library"), ("cortex-m4", 125, "c"), ("cortex-m33", 422, "library")],
)
def test_the_blanker_is_exact(core, rate, emit, tmp_path):
    graph = blanker_graph(rate)
    assert_bit_exact(compiled(graph, core, tmp_path, emit=emit), graph, beating_frames(graph))


@needs("qemu-system-arm")
def test_the_kernel_is_exact_with_helium(tmp_path):
    graph = canceller_graph(422)
    assert_helium_exact(graph, eventful_frames(graph), tmp_path)


@pytest.mark.parametrize("weights", ["embedded", "external"])
def test_the_frequency_can_be_set_and_outlasts_a_restart(weights, tmp_path):
    graph = canceller_graph(250)
    device = Device(compiled(graph, "cortex-m4", tmp_path, weights=weights, emit="c"), graph)
    frames = graph.to_counts(with_added(250, partial(tone, hz=180))[:1500])

    def run_both(reference):
        expected = reference.run(frames)
        assert [device.step(step) for step in whole_steps(graph, frames)] == np.column_stack(
            expected
        ).tolist()
        return expected.value

    reference = Reference(graph)
    unset = run_both(reference)
    for millihertz in (*range(0, 260_000, 2500), 2**32 - 1, 180_000, 125_000):
        verdict = device.machine.call("n2g_set_stimulation", device.state, millihertz).value
        assert verdict == reference.set_stimulation(millihertz), millihertz
    assert np.abs(run_both(reference)[-10:]).max() < np.abs(unset[-10:]).max() / 3
    device.machine.call("n2g_restart", device.state)
    reference = Reference(graph)
    reference.set_stimulation(180_000)
    assert (run_both(reference) != unset).any()
    assert device.machine.call("n2g_self_test", device.state).value == 0
    assert (run_both(Reference(graph)) == unset).all()


def test_a_model_with_no_canceller_says_so(tmp_path):
    graph = small_graph()
    device = Device(compiled(graph, "cortex-m4", tmp_path), graph)
    assert (
        device.machine.call("n2g_set_stimulation", device.state, 130_000).value
        == FrequencyRefusal.NO_CANCELLER
    )
