"""What the blanker removes of a heartbeat, and what it leaves alone."""

from functools import partial

import numpy as np
import pytest

from benchmarks.interference import deviations, heartbeat, tone
from n2g_edge import load_study, read_recording
from n2g_edge.graph.onnx_export import equals_reference, to_onnx
from n2g_edge.graph.reference import Reference
from n2g_edge.models.cancellation import blanker_of
from n2g_edge.models.front_end import FrontEnd
from tests.graph.cancellers import (
    beating_frames,
    blanker_graph,
    cancelled,
    canceller_graph,
    clean,
    with_added,
)


def blanked(samples, rate):
    """Return the whole steps in counts, before and after. An ordinary lead's deviation is 100 counts."""
    rows = FrontEnd(rate).step_frames
    counts = np.rint(100 * samples / np.median(np.abs(np.diff(samples, axis=0)), axis=0)).astype(np.int64)
    before = counts[: len(counts) // rows * rows].clip(-32767, 32767)
    after = blanker_of(rows, rate).run({}, before.reshape(-1, rows, before.shape[1]))
    return before, after.reshape(before.shape)


@pytest.mark.parametrize("rate", [250, 422, 1000])
@pytest.mark.parametrize("shape", [{}, {"derivative": 2, "width_s": 0.005}, {"peaks": (40, -25)}])
def test_a_heartbeat_is_reduced_behind_the_canceller(rate, shape):
    graph, beat = canceller_graph(rate), partial(heartbeat, **shape)
    result, flags = cancelled(graph, with_added(rate, partial(tone, hz=130.2), beat))
    before, after = (
        deviations((samples - cancelled(graph, clean(rate).samples)[0][: len(samples)])[10 * rate :], rate)
        for samples in (with_added(rate, beat)[: len(result)], result)
    )
    assert (after < 0.75 * before).all() and not flags[100:].any()


@pytest.mark.parametrize("spacing_s", [(0.1,), (2.0,), (0.5, 1.4, 0.9, 1.9)])
def test_spikes_that_no_heart_could_make_are_left_for_the_monitor(spacing_s):
    samples = clean(250).samples.copy()
    frames = np.cumsum(np.resize(spacing_s, 300) * 250).astype(int)
    samples[frames[frames < len(samples)]] += 50 * samples.std()
    np.testing.assert_array_equal(*blanked(samples, 250))


def test_a_lasting_burst_passes_and_blanking_stops_with_the_heartbeat():
    samples = np.vstack([with_added(250, heartbeat)[:5000], clean(250).samples[5000:]])
    samples[2500:3000] += np.random.default_rng(0).normal(0, 30 * samples.std(), (500, 2))
    samples[6500] += 50 * samples.std()
    is_changed = np.not_equal(*blanked(samples, 250)).any(axis=1)
    assert is_changed[2000:2500].any() and is_changed[4500:5000].any()
    assert not is_changed[2750:3000].any() and not is_changed[5300:].any()


def test_it_finds_a_real_heartbeat_and_none_in_other_real_recordings(shared_data):
    percept = read_recording(shared_data / "percept" / "percept_signals_only.json", run=4)
    before, after = blanked(percept.samples[percept.longest_segment()], 250)
    extremes = [np.quantile(np.abs(samples[3:] - samples[:-3]), 0.998) for samples in (before, after)]
    assert extremes[1] < 0.8 * extremes[0]
    for path in sorted([*shared_data.glob("eeg/S*/study.toml"), *shared_data.glob("rodent/*/study.toml")]):
        for lfp in (visit.lfp for visit in load_study(path).visits):
            assert (
                np.not_equal(*blanked(lfp.samples[lfp.longest_segment()], lfp.sample_rate_hz)).mean() < 0.002
            )


@pytest.mark.parametrize("rate", [125, 422])
def test_onnxruntime_equals_numpy_in_any_pieces(rate):
    graph = blanker_graph(rate)
    frames, reference = beating_frames(graph), Reference(graph)
    assert equals_reference(to_onnx(graph), graph, frames)
    whole = Reference(graph).trace(frames)
    pieces = [
        reference.trace(part)["blanked"]
        for part in np.split(frames, 7 * graph.step_frames * np.arange(1, 30))
    ]
    np.testing.assert_array_equal(np.concatenate(pieces), whole["blanked"])
    assert 0.1 < np.mean(whole["blanked"] != whole["frames"]) < 0.6
