"""Planning the removal of a study's tones: which the canceller tracks, and their initial waveforms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from n2g_edge.data.signal.spectra import BROAD_BAND_HZ
from n2g_edge.data.signal.tones import Cancellation, Tones
from n2g_edge.data.study.study import Study, VisitRuns
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.canceller.frequencies import FrequencyScale
from n2g_edge.graph.canceller.machine import HARMONICS, LOCKED, SHAPE_BITS
from n2g_edge.graph.fixed_point import INT16_MAX
from n2g_edge.graph.operator import State
from n2g_edge.graph.ops.tone_canceller import MOST_ROWS
from n2g_edge.models.calibration import MAINS_HEADROOM, STIMULATION_HEADROOM, excerpts_by_visit
from n2g_edge.models.cancellation import CANCELLER, add_cancellation, reserved_aliases
from n2g_edge.progress import notice

_SEEN_HEADROOM = 2
# A shorter step cannot resolve a fundamental from its neighbours, and a longer one cannot track its drift.
_STEP_RANGE_S = (0.08, 0.13)
# Above this rate the harmonics are unattenuated and mask the fundamental, but seldom alias into the band.
_FREE_NOTCHES_ABOVE_HZ, _NOTCH_REACH_HZ = 1100, 10
_SPECTRUM_S, _LINE_FREE_HZ, _HUM_WIDTH_HZ = 4.0, 8.0, 1.0
_SEED_AGE, _SEED_DEVIATIONS = 4 * LOCKED, 2


def plan_cancellation(study: Study, tones: Tones, step_frames: int) -> Cancellation | None:
    """Plan from the training and validation visits, for a model with this step. None if there is no tone."""
    if tones == Tones():
        return None
    rate, followed = study.sample_rate_hz, _followable_tones(tones, study.sample_rate_hz, step_frames)
    runs = [[visit.lfp.samples[run] for run in visit.lfp.segments()] for visit in study.visits[:-1]]
    visits = excerpts_by_visit(VisitRuns(runs), rate, step_frames)
    deviations, levels = np.median(
        [_background_amplitudes(excerpts, rate, tones) for excerpts in visits], axis=0
    )
    swing = max(np.median([np.ptp(run[:step_frames], axis=0).max() for run in runs]) for runs in visits)
    headroom = STIMULATION_HEADROOM if tones.stimulation_hz else MAINS_HEADROOM
    seeds = np.zeros((len(deviations), sum(HARMONICS), 2), np.int64)
    seeds[:, [0, HARMONICS[0]], 0] = 1 << SHAPE_BITS
    plan = Cancellation(
        followed=followed,
        notched=Tones(
            None if followed.stimulation_hz else tones.stimulation_hz,
            None if followed.mains_hz else tones.mains_hz,
        ),
        deviations_uv=deviations,
        levels_uv=levels,
        reach_uv=float(max(headroom * deviations.max(), _SEEN_HEADROOM * swing)),
        seeds=seeds,
        flags_sharp_pulses=True,
        # A heartbeat reaches the leads mainly through the case of an active stimulator.
        blanks_heartbeat=bool(followed.stimulation_hz),
    )
    excerpts = [max(excerpts, key=len) for excerpts in visits[-3:]]
    return (
        plan if followed == Tones() else replace(plan, seeds=_learn_seeds(plan, excerpts, rate, step_frames))
    )


def _followable_tones(tones: Tones, rate_hz: float, step_frames: int) -> Tones:
    """Return the tones that the canceller can track. Give a notice where notches will cost accuracy."""
    scale = FrequencyScale(rate_hz)

    def if_followable(key: str, hz: float | None, reserved: Sequence[int]) -> float | None:
        if hz is None:
            return None
        if step_frames > MOST_ROWS or not _STEP_RANGE_S[0] <= step_frames / rate_hz <= _STEP_RANGE_S[1]:
            reason = f"that needs a step of about 0.1 s and at most {MOST_ROWS} frames, not {step_frames}"
        elif refusal := scale.refusal(round(1000 * hz), reserved):
            reason = refusal.meaning
        else:
            return hz
        notice(
            f"At {rate_hz:g} Hz, {key} = {hz:g} cannot be cancelled: {reason}. It gets notches instead, "
            "which cost accuracy where they fall on a rhythm."
        )
        return None

    mains_hz = if_followable("mains_hz", tones.mains_hz, ())
    aliases = [line.hz for line in Tones(tones.stimulation_hz).lines(rate_hz)]
    if rate_hz > _FREE_NOTCHES_ABOVE_HZ and min(aliases, default=0) > BROAD_BAND_HZ[1] + _NOTCH_REACH_HZ:
        return Tones(None, mains_hz)
    return Tones(
        if_followable("stimulation_hz", tones.stimulation_hz, reserved_aliases(mains_hz, rate_hz)), mains_hz
    )


def _background_amplitudes(excerpts: Sequence[np.ndarray], rate_hz: float, tones: Tones) -> np.ndarray:
    """Return each lead's 8-100 Hz deviation with no tones, and the mean size of its first differences.

    The second includes undeclared mains. That stays in the residual, where it would look like a lost lock.
    """
    size = min(round(_SPECTRUM_S * rate_hz), max(map(len, excerpts)))
    windows = np.concatenate(
        [sliding_window_view(run, size, axis=0)[::size] for run in excerpts if len(run) >= size]
    )
    hz, power = signal.periodogram(windows.astype(np.float64), rate_hz, "blackmanharris")
    # The median of a periodogram is ln 2 of its mean.
    typical = np.median(power, axis=0) / np.log(2)
    floor = ndimage.median_filter(typical, (1, max(1, round(_LINE_FREE_HZ / hz[1]))), mode="mirror") * hz[1]
    in_band = (hz >= BROAD_BAND_HZ[0]) & (hz <= BROAD_BAND_HZ[1])
    hum = [line.hz for mains_hz in (50.0, 60.0) for line in Tones(mains_hz=mains_hz).lines(rate_hz)]
    declared = [line.hz for line in tones.lines(rate_hz)]
    is_left = _is_near(hz, hum, _HUM_WIDTH_HZ) & ~_is_near(hz, declared, 3 * _HUM_WIDTH_HZ)
    differenced = (
        np.where(is_left, np.maximum(typical * hz[1], floor), floor) @ (2 * np.sin(np.pi * hz / rate_hz)) ** 2
    )
    return np.sqrt([floor @ in_band, 2 / np.pi * differenced]) + 1e-9


def _is_near(hz: np.ndarray, lines_hz: Sequence[float], width_hz: float) -> np.ndarray:
    return (np.abs(np.subtract.outer(hz, lines_hz)) < width_hz).any(axis=1)


def _learn_seeds(
    plan: Cancellation, excerpts: Sequence[np.ndarray], rate_hz: float, step_frames: int
) -> np.ndarray:
    """Return the waveforms that the canceller learns from these excerpts. Later excerpts take precedence."""
    seeds, step = plan.seeds.copy(), plan.reach_uv / INT16_MAX
    graph = GraphBuilder(rate_hz, step_frames, len(seeds), step)
    add_cancellation(graph, plan, rate_hz)
    for run in excerpts:
        whole_steps = run[: len(run) // step_frames * step_frames]
        counts = (
            np.rint((whole_steps - np.median(whole_steps, axis=0)) / step)
            .clip(-INT16_MAX, INT16_MAX)
            .astype(np.int64)
        )
        states: dict[str, State] = {}
        graph.evaluate(counts.reshape(-1, step_frames, len(seeds)), CANCELLER, states=states)
        for seed, machine in zip(seeds, states[CANCELLER]["leads"], strict=True):
            for part, tone, shape in zip(
                np.split(seed, HARMONICS[:1]), machine.states, machine.shapes, strict=True
            ):
                if tone.age >= _SEED_AGE and tone.peak_gain > _SEED_DEVIATIONS * machine.deviation:
                    part[:] = np.array(shape) * (tone.active >> np.arange(1, len(part) + 1) & 1)[:, None]
    return seeds
