"""What the canceller leaves of imitated tones in a simulated lead, and when it says that it is unlocked."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.interference import HARMONICS, REAL_SHAPE, deviations, pulses, ramped, stepped, tone
from n2g_edge.graph.canceller.arithmetic import polar, sine
from n2g_edge.graph.canceller.frequencies import FrequencyRefusal
from n2g_edge.graph.canceller.in_python import PythonMachine
from n2g_edge.graph.canceller.machine import TURN
from n2g_edge.graph.onnx_export import equals_reference, to_onnx
from n2g_edge.graph.ops.monitor import UNLOCKED
from n2g_edge.graph.reference import Reference
from tests.graph.cancellers import (
    cancelled,
    canceller_graph,
    clean,
    eventful_frames,
    sharp_frames,
    with_added,
)

TONES = {
    "in step with the ADC": [partial(tone, hz=130)],
    "nearly in step, with the real shape": [partial(tone, hz=130.002, peaks=REAL_SHAPE)],
    "0.5% high, stepped": [partial(tone, hz=130.65, current=stepped(0.4, 1, 0.7, every_s=7))],
    "0.5% low, ramped": [partial(tone, hz=129.35, current=ramped(0.1, 2, 6))],
    "switched, at new phases": [partial(tone, hz=130.2, current=stepped(1, 0, every_s=8), restart_s=8)],
    "20 harmonics": [partial(tone, hz=130.1, peaks=30 / HARMONICS**2)],
    "large mains that wanders": [partial(tone, hz=50, peaks=(50, 2, 8), wander_hz=0.1)],
    "filtered pulses": [partial(pulses, hz=130.37, size=10, cutoff_hz=100, order=2)],
    "both": [partial(tone, hz=130.2), partial(tone, hz=50, peaks=(20, 1, 3), wander_hz=0.1)],
}


def left_in(graph, samples, reference=None):
    """Return the median step's 8-100 Hz error over the signal's size from 10 s on, and each step's flags."""
    rate = graph.sample_rate_hz
    result, flags = cancelled(graph, samples, reference)
    errors = (result - cancelled(graph, clean(rate).samples)[0])[round(10 * rate) :]
    sizes = [deviations(part, rate) for part in np.array_split(errors, 20)]
    return (np.median(sizes, axis=0) / deviations(clean(rate).samples, rate)).max(), flags


@pytest.mark.parametrize("rate", [250, 422])
@pytest.mark.parametrize("name", TONES)
def test_it_locks_with_no_seed_and_stays_locked(rate, name):
    left, flags = left_in(canceller_graph(rate), with_added(rate, *TONES[name]))
    assert left < 0.25
    assert (flags[1:30] == UNLOCKED).all() and not flags[80:].any()


@pytest.mark.parametrize("rate", [320, 422, 1000])
def test_a_signal_with_no_tone_is_left_exactly_alone(rate):
    graph = canceller_graph(rate)
    tensors = Reference(graph).trace(graph.to_counts(clean(rate).samples))
    assert np.mean(tensors["cancelled"] == tensors["frames"]) > 0.95 and not tensors[graph.flags].any()


@pytest.mark.parametrize(("size", "first_flagged"), [(8, 101), (30, 100)])
def test_a_tone_is_flagged_by_its_second_step_and_a_brief_burst_only_if_it_is_huge(size, first_flagged):
    def flags_of(steps):
        course = partial(
            np.interp, xp=np.array([4199, 4200, 4199 + 42 * steps, 4200 + 42 * steps]) / 422, fp=[0, 1, 1, 0]
        )
        return cancelled(
            canceller_graph(422), with_added(422, partial(tone, hz=130, peaks=[size], current=course))
        )[1]

    assert np.flatnonzero(flags_of(100))[0] == first_flagged
    assert flags_of(1).any() == (size > 16)


def test_a_seed_shortens_the_lock_and_a_wrong_one_does_no_harm():
    samples = with_added(422, partial(tone, hz=130.1))
    seeded = canceller_graph(422, seen=replace(clean(422), samples=samples))
    (left, flags), (wrong_left, wrong_flags) = (
        left_in(seeded, with_added(422, partial(tone, hz=130.1, seed=seed))) for seed in (1, 2)
    )
    assert max(left, wrong_left) < 0.2
    assert np.count_nonzero(flags) < 20 < 30 < np.count_nonzero(wrong_flags) < 60


def test_a_new_shape_is_flagged_until_it_is_learnt():
    before, after = (with_added(422, partial(tone, hz=130.1, seed=seed)) for seed in (1, 2))
    left, flags = left_in(canceller_graph(422), np.vstack([before[: 422 * 7], after[422 * 7 :]]))
    assert left < 0.2 and flags[85:110].all() and not flags[50:70].any() and not flags[150:].any()


@pytest.mark.parametrize("rate", [250, 422])
@pytest.mark.parametrize(
    "source",
    [
        partial(tone, hz=130.3, peaks=30 / np.arange(1, 41)),
        partial(pulses, hz=130.37, size=3, cutoff_hz=100, order=1),
        partial(pulses, hz=129.8, size=10, cutoff_hz=400, order=2),
    ],
)
def test_an_artefact_with_more_harmonics_than_it_follows_is_flagged(rate, source):
    flags = cancelled(canceller_graph(rate), with_added(rate, source))[1]
    assert np.convolve(flags, np.ones(45), "valid").all()


def test_a_harmonic_of_the_mains_is_not_taken_for_the_stimulator():
    mains = partial(tone, hz=59.94, peaks=(30, 4, 3))
    stimulation = partial(tone, hz=130, current=stepped(0, 1, 1, every_s=10))
    left, flags = left_in(canceller_graph(250, mains_hz=60), with_added(250, mains, stimulation))
    assert left < 0.3 and not flags[60:99].any() and not flags[170:].any()


def test_it_stays_locked_beside_undeclared_mains_that_training_showed():
    rate, hum = 250, partial(tone, hz=60.03, peaks=[6])
    graph = canceller_graph(rate, mains_hz=None, seen=replace(clean(rate), samples=with_added(rate, hum)))
    assert not cancelled(graph, with_added(rate, hum, partial(tone, hz=130.2)))[1][100:].any()


def test_another_frequency_is_followed_once_it_is_set():
    graph, samples = canceller_graph(422), with_added(422, partial(tone, hz=160))
    reference = Reference(graph)
    refusals = [reference.set_stimulation(millihertz) for millihertz in (5000, 210_000, 52_000, 160_000)]
    assert refusals == [
        FrequencyRefusal.OUT_OF_RANGE,
        FrequencyRefusal.BAD_ALIAS,
        FrequencyRefusal.ON_MAINS,
        0,
    ]
    assert left_in(graph, samples, reference)[0] < 0.2 and left_in(graph, samples)[0] > 3


def test_it_recovers_from_full_scale_faults():
    graph = canceller_graph(422)
    tensors = Reference(graph).trace(eventful_frames(graph))
    assert tensors[graph.flags][175:250].all()
    before, after = (np.abs(np.diff(tensors["cancelled"][at : at + 3], axis=1)).mean() for at in (150, 257))
    assert after < 8 * before


def test_the_arithmetic_is_as_exact_as_it_says():
    machine = PythonMachine(42, canceller_graph(422).canceller.operator.training, 0)
    phases = np.random.default_rng(0).integers(-TURN, 20 * TURN, 2000)
    sines = np.array([sine(machine, int(phase)) for phase in phases]) / 2**30
    assert np.abs(sines - np.sin(2 * np.pi * phases / TURN)).max() < 1e-6
    for angle in np.linspace(-3.1, 3.1, 63):
        size, turns = polar(machine, round(1e6 * np.cos(angle)), round(1e6 * np.sin(angle)))
        assert size == pytest.approx(1e6, rel=0.02) and 2 * np.pi * turns / 2**30 == pytest.approx(
            angle, abs=0.08
        )


@pytest.mark.parametrize("rate", [250, 422])
def test_onnxruntime_equals_numpy(rate):
    seen = (
        replace(clean(rate), samples=with_added(rate, partial(tone, hz=130.3, seed=0)))
        if rate == 422
        else None
    )
    graph = canceller_graph(rate, seen=seen)
    for frames in (eventful_frames(graph), sharp_frames(graph)):
        assert equals_reference(to_onnx(graph), graph, frames)
