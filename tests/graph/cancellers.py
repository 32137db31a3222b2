"""Graphs that hold only a canceller, and signals for them."""

from functools import cache, partial

import numpy as np

from benchmarks import interference
from benchmarks.tones import added
from n2g_edge.data.signal.tones import Tones
from n2g_edge.data.study.simulate import simulate_visit
from n2g_edge.data.study.study import Visit
from n2g_edge.graph import ops
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.graph import FRAMES
from n2g_edge.graph.reference import Reference
from n2g_edge.models.cancellation import CANCELLER, add_cancellation, blanker_of
from n2g_edge.models.cancellation_plan import plan_cancellation
from n2g_edge.models.front_end import FrontEnd
from tests.training.studies import study_of


@cache
def clean(rate, seconds=30):
    return simulate_visit(0, 1, seconds, rate).lfp


def with_added(rate, *sources, seconds=30):
    """Each source takes a shape and a rate, as those of `benchmarks.interference` do."""
    return added(sources, clean(rate, seconds).samples, rate)


def canceller_graph(rate, stimulation_hz=130, mains_hz=50, seen=None):
    """Its output is a weighted sum of the step's cancelled samples. `seen` is the recording to plan from."""
    seen, step_frames = seen or clean(rate), FrontEnd(rate).step_frames
    study = study_of(Visit(seen, np.zeros(len(seen.samples))) for _ in range(3))
    plan = plan_cancellation(study, Tones(stimulation_hz, mains_hz), step_frames)
    graph = GraphBuilder(rate, step_frames, 2, plan.reach_uv / 32767)
    _add_weighted_sum(graph, add_cancellation(graph, plan, rate))
    graph.add("all_flags", ops.LockFlag(2), "flags", CANCELLER)
    return graph.build("sum", 1.0)


def blanker_graph(rate):
    step_frames = FrontEnd(rate).step_frames
    graph = GraphBuilder(rate, step_frames, 2, 0.02)
    _add_weighted_sum(graph, graph.add("blanked", blanker_of(step_frames, rate), FRAMES))
    return graph.build("sum", 1.0)


def _add_weighted_sum(graph, source):
    flat = graph.add("flat", ops.Flatten(), source)
    weights = np.random.default_rng(0).integers(-127, 128, (1, graph.types[flat].cols))
    dense = ops.Dense(
        weights=weights, weight_bits=8, multiplier=np.array([1 << 24]), shift=32, bias=np.array([0])
    )
    graph.add("sum", dense, flat)
    graph.add("flags", ops.Monitor(0, 0), FRAMES)


def cancelled(graph, samples, reference=None):
    """Return the cancelled microvolts, and each step's flags."""
    tensors = (reference or Reference(graph)).trace(graph.to_counts(samples))
    return tensors["cancelled"].reshape(-1, 2) * graph.input_uv_per_lsb, tensors[graph.flags].ravel()


def eventful_frames(graph, seed=0):
    """Return 26 s that lock to both tones, jump, ramp, turn, meet full-scale faults, and lock again."""
    rate, rng = graph.sample_rate_hz, np.random.default_rng(seed)
    shape, course = clean(rate).samples.shape, ([0, 7, 7.01, 9, 9.01, 10, 11, 12], [1, 1, 0, 0, 1, 1, 3, 3])
    stimulation = interference.tone(
        shape, rate, 130.3, current=lambda time_s: np.interp(time_s, *course), restart_s=8.7, seed=seed
    )
    mains = interference.tone(shape, rate, 50, (20, 2, 4), wander_hz=0.1, seed=seed)
    frames = graph.to_counts(with_added(rate, lambda *_: stimulation + mains))[: round(26 * rate)]
    faulty = frames[round(16 * rate) : round(22 * rate)]
    square = np.where(np.arange(len(faulty)) * 130 / rate % 1 < 0.5, 32767, -32768)
    faulty[:, 0], faulty[: len(faulty) // 2, 1] = square, rng.choice([-32768, 32767], len(faulty) // 2)
    faulty[len(faulty) // 2 :, 1] = 0
    return frames


def beating_frames(graph):
    """Return 30 s of a heartbeat that outgrows the ADC, meets a burst and a flat lead, and stops."""
    rate = round(graph.sample_rate_hz)
    sizes = np.interp(np.arange(30 * rate) / rate, [0, 8, 12, 14, 25, 26], [1, 1, 60, 1, 2, 0])[:, None]
    frames = graph.to_counts(with_added(rate, lambda *form: sizes * interference.heartbeat(*form)))
    frames[15 * rate : 16 * rate, 0] = np.random.default_rng(0).choice([-32768, 32767], rate)
    frames[15 * rate : 17 * rate, 1] = 0
    return frames


def sharp_frames(graph):
    """Return 7 s of pulses whose last harmonics lie above the limit on one lead, and near it on the other."""
    rate, source = (
        graph.sample_rate_hz,
        partial(interference.pulses, hz=130.37, size=3, cutoff_hz=100, order=1),
    )
    return graph.to_counts(with_added(rate, source)[: round(7 * rate)])
