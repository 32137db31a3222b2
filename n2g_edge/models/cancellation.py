"""Removing a model's tones: as the first nodes of its graph, and from the samples that its float form reads.

Both use the same integer operators. So a decoder is trained, calibrated and run on signal with no tones, and
knows nothing of them.
"""

import math
from dataclasses import replace

import numpy as np

from n2g_edge.data.signal.spectra import BROAD_BAND_HZ
from n2g_edge.data.signal.tones import MAINS_HARMONICS, Cancellation, Line, Tones
from n2g_edge.data.study.study import Study, Visit, VisitRuns
from n2g_edge.graph import ops
from n2g_edge.graph.bandpass import notches
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.canceller.frequencies import FrequencyScale
from n2g_edge.graph.canceller.machine import AMPLITUDE_BITS, HARMONICS
from n2g_edge.graph.fixed_point import INT16_MAX
from n2g_edge.graph.graph import FRAMES
from n2g_edge.model_file import Baseline, Model
from n2g_edge.models.block_spectra import bin_frequencies
from n2g_edge.models.front_end import notches_for
from n2g_edge.progress import task

CANCELLER = "canceller"
# Harmonics of the mains that alias this close together cannot be told apart, since its frequency varies.
_FOLDED_HZ = 1.0
_FREE_NOTCH_FROM_HZ, _FREE_NOTCH_HZ = 95.0, 7.0
# A QRS complex is found by its change over the first of these, and blanked this far on either side. The held
# value then rejoins the signal with the last as its time constant.
_QRS_SLOPE_S, _BLANKED_REACH_S, _REJOIN_S = 0.012, 0.016, 0.05


def folded_mains(mains_hz: float | None, rate_hz: float) -> Line | None:
    """Return the line onto which the mains' second and third harmonics both alias, or None.

    Only a line above the decoded bands is returned, where a notch costs no accuracy.
    """
    lines = Tones(mains_hz=mains_hz).lines(rate_hz)
    if lines and abs(lines[1].hz - lines[2].hz) < _FOLDED_HZ and lines[2].hz >= _FREE_NOTCH_FROM_HZ:
        return lines[MAINS_HARMONICS - 1]
    return None


def reserved_aliases(mains_hz: float | None, rate_hz: float) -> list[int]:
    """Return the aliases of the mains and of its notch, or 0. No stimulator can be tracked near them."""
    scale, folded_line = FrequencyScale(rate_hz), folded_mains(mains_hz, rate_hz)
    return [scale.alias(round(1000 * hz)) for hz in (mains_hz or 0, folded_line.hz if folded_line else 0)]


def add_cancellation(graph: GraphBuilder, plan: Cancellation, rate_hz: float) -> str:
    """Add any notches, the canceller and any blanker. Return the name of the frames with no tones."""
    source, step, folded_line = FRAMES, graph.scales[FRAMES], folded_mains(plan.followed.mains_hz, rate_hz)
    stages = notches_for(plan.notched, rate_hz)
    if folded_line:
        pair = notches([(folded_line.hz, folded_line.spread_hz)], rate_hz, _FREE_NOTCH_HZ)
        stages.append(ops.Biquad(np.vstack([stage.sections for stage in pair])))
    for number, stage in enumerate(stages, 1):
        source = graph.add(f"notches{number}", stage, source, scale=step)
    if plan.followed == Tones():
        return source
    cancelled = graph.add(CANCELLER, canceller_of(plan, rate_hz, step), source)
    rows = graph.types[FRAMES].rows
    samples = blanker_of(rows, rate_hz) if plan.blanks_heartbeat else ops.TakeRows(np.arange(rows))
    return graph.add("cancelled", samples, cancelled, scale=step)


def blanker_of(rows: int, rate_hz: float) -> ops.HeartbeatBlanker:
    lag, reach = (max(1, round(seconds * rate_hz)) for seconds in (_QRS_SLOPE_S, _BLANKED_REACH_S))
    return ops.HeartbeatBlanker(rows, lag, reach, round(math.log2(_REJOIN_S * rate_hz)))


def canceller_of(plan: Cancellation, rate_hz: float, uv_per_lsb: float) -> ops.ToneCanceller:
    """Return the canceller's operator for this rate and ADC step."""
    scale, tones = FrequencyScale(rate_hz), plan.followed
    frequencies = [scale.frequency(round(1000 * (hz or 0))) for hz in (tones.stimulation_hz, tones.mains_hz)]
    learnable = [(2 << HARMONICS[0]) - 4, _learnable_mains(tones.mains_hz, rate_hz)]
    deviations, levels = (
        np.rint(np.clip(sizes / uv_per_lsb, 0.25, INT16_MAX) * (1 << AMPLITUDE_BITS)).astype(np.int64)
        for sizes in (plan.deviations_uv, plan.levels_uv)
    )
    reserved = np.array(reserved_aliases(tones.mains_hz, rate_hz))
    operator = ops.PulseCanceller if plan.flags_sharp_pulses else ops.ToneCanceller
    return operator(np.array(frequencies), np.array(learnable), plan.seeds, deviations, levels, reserved)


def _learnable_mains(mains_hz: float | None, rate_hz: float) -> int:
    """Return a bit mask of the mains harmonics that alias neither onto a lower one nor into a notch."""
    folded_line, bits = folded_mains(mains_hz, rate_hz), 0
    occupied_hz = [folded_line.hz] if folded_line else []
    for line in Tones(mains_hz=mains_hz).lines(rate_hz, HARMONICS):
        avoided_hz = occupied_hz[: bool(folded_line) + 1] if line.harmonic <= MAINS_HARMONICS else occupied_hz
        bits |= all(abs(line.hz - hz) > _FOLDED_HZ for hz in avoided_hz) << line.harmonic
        occupied_hz.append(line.hz)
    return bits & ~2


def cancel(
    plan: Cancellation, samples: np.ndarray, rate_hz: float, step_frames: int, uv_per_lsb: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return gap-free frames x leads with no tones, and whether the canceller was unlocked in each step.

    Only the change is rounded to the ADC's step, so signal with no tone keeps every bit. Given no
    `uv_per_lsb`, the step follows from the plan's range, and the canceller reads each lead less its offset.
    """
    steps, leads = -(-len(samples) // step_frames), samples.shape[1]
    if not steps:
        return samples, np.zeros(0, bool)
    step = uv_per_lsb or plan.reach_uv / INT16_MAX
    graph = GraphBuilder(rate_hz, step_frames, leads, step)
    signal = add_cancellation(graph, plan, rate_hz)
    centred = samples if uv_per_lsb else samples - samples[:step_frames].mean(axis=0, dtype=np.float64)
    counts = np.rint(np.asarray(centred, np.float64) / step).clip(-INT16_MAX, INT16_MAX).astype(np.int64)
    frames = np.pad(counts, ((0, steps * step_frames - len(counts)), (0, 0)), "edge")
    has_canceller = CANCELLER in graph.types
    tensors = graph.evaluate(frames.reshape(steps, -1, leads), signal, *[CANCELLER] * has_canceller)
    change = tensors[signal].reshape(-1, leads)[: len(counts)] - counts
    unlocked = tensors[CANCELLER][:, -1].max(axis=1) > 0 if has_canceller else np.zeros(steps, bool)
    return (samples + change * step).astype(np.result_type(samples, np.float32)), unlocked


def without_tones(model: Model, samples: np.ndarray) -> np.ndarray:
    """Return gap-free frames x leads as the model's decoder reads them, from reset."""
    if model.cancellation is None:
        return samples
    plan, step = plan_and_step(model)
    return cancel(plan, samples, model.sample_rate_hz, model.step_frames, step)[0]


def plan_and_step(model: Model) -> tuple[Cancellation, float | None]:
    """Return the plan after any calibration, and the graph's ADC step, which the float model uses too."""
    plan = model.cancellation
    assert plan is not None
    if model.calibration and model.baseline:
        plan = plan_after_drift(plan, model.baseline, model.calibration.drift, model.sample_rate_hz)
    return plan, model.graph.input_uv_per_lsb if model.graph else None


def plan_after_drift(
    plan: Cancellation, baseline: Baseline, drift: np.ndarray, rate_hz: float
) -> Cancellation:
    """Return the plan with each lead's amplitudes scaled by a drift, given as leads x bins of octaves."""
    hz, trained = bin_frequencies(rate_hz), np.exp2(baseline.spectrum)
    weights = np.array(
        [(hz >= BROAD_BAND_HZ[0]) & (hz <= BROAD_BAND_HZ[1]), np.sin(np.pi * hz / rate_hz) ** 2]
    )
    gains = np.sqrt(weights @ (trained * np.exp2(drift)).T / (weights @ trained.T))
    return replace(plan, deviations_uv=plan.deviations_uv * gains[0], levels_uv=plan.levels_uv * gains[1])


def calibration_runs(model: Model, study: Study) -> VisitRuns:
    """Return the training visits' gap-free runs as the model's decoder reads them."""
    if model.cancellation is None:
        return study.training_runs()
    runs = study.training_runs().visits
    plan, rate, step = model.cancellation, model.sample_rate_hz, model.step_frames
    return VisitRuns([[cancel(plan, run, rate, step)[0] for run in visit] for visit in runs])


def _visit_without_tones(plan: Cancellation, visit: Visit, step_frames: int) -> Visit:
    samples = visit.lfp.samples.copy()
    for run in visit.lfp.segments():
        samples[run] = cancel(plan, samples[run], visit.lfp.sample_rate_hz, step_frames)[0]
    return replace(visit, lfp=replace(visit.lfp, samples=samples))


def study_without_tones(plan: Cancellation | None, study: Study, step_frames: int) -> Study:
    """Return a study to fit on. Its test visit, which no fit may read, is left as it is."""
    if plan is None:
        return study
    visits = []
    with task("Cancelling tones", len(study.visits) - 1) as advance:
        for visit in study.visits[:-1]:
            visits.append(_visit_without_tones(plan, visit, step_frames))
            advance(1)
    return replace(study, visits=(*visits, study.test))
