"""The end of every decoder's graph: the signal monitor, with bounds from the training visits."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from n2g_edge.data.signal.spectra import deviation
from n2g_edge.graph import ops
from n2g_edge.graph.fixed_point import INT16_MAX, Ints, saturate16
from n2g_edge.graph.graph import FRAMES, Graph
from n2g_edge.graph.ops.spectrum_monitor import statistics
from n2g_edge.models.calibration import excerpts_by_visit
from n2g_edge.models.cancellation import CANCELLER
from n2g_edge.models.decoder_graph import DecoderGraph
from n2g_edge.models.monitor_filters import band_pass, sentinel_edge_hz, sentinel_filter
from n2g_edge.models.power_nodes import OCTAVE_SCALE, add_filters, add_octaves, add_power

# How long a fault must last to be flagged: longer than a heartbeat or a step of the stimulator's current.
_PATIENCE_S = 1.2
_WATCH_FILTER_S, _WATCH_ROWS, _WATCH_POOL = 0.12, 4, 3
# How far past its range in training each statistic may go, in octaves of power. The level's margins
# allow gains of 0.5 and 3, and the others a heartbeat and a change of the aperiodic exponent.
LEVEL_MARGINS, _BAND_MARGIN, _SENTINEL_MARGIN = (4.0, 5.25), 3.0, 1.25
# Artefacts in training widen that range by no more than this.
_WIDEST_RANGE = 3.0
# An empty band holds only rounding noise, which does not follow the gain. Behind the canceller it also holds
# the residue of harmonics, which the decoder does not read.
_LEAST_SENTINEL, _LEAST_SENTINEL_BEHIND_CANCELLER = -4.0, -3.0
# The monitor finds a steady tone by a one-sided CUSUM of each band's change from step to step. These are
# the candidates for its reference value, as shares of the band's median change, in the order they are tried.
_CHANGE_SHARES = (0.68, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
# A later visit is longer and differs, so in training the CUSUM may reach only this share of its threshold.
_TRAINING_PATIENCE = 0.75
# A lower gain would hold a band this weak at the logarithm's floor, where it looks steady.
_WEAKEST_BAND = -3.0


def finish_with_monitor(
    graph: DecoderGraph,
    output: str,
    output_scale: float,
    hold_steps: int,
    octaves: str | None = None,
    level_margins: tuple[float, float] = LEVEL_MARGINS,
) -> Graph:
    """Add the nodes that raise the flags, and return the graph, proven free of overflow.

    `octaves` names the model's own log powers, if it has them. With direct filters, the last of each
    lead's is a sentinel's. `level_margins` are the octaves of power by which a lead may fall and rise.
    """
    _add_monitor(graph, hold_steps, octaves, level_margins)
    if CANCELLER in graph.types:
        graph.add("all_flags", ops.LockFlag(hold_steps), "flags", CANCELLER)
    return graph.build(output, output_scale)


def _add_monitor(
    graph: DecoderGraph, hold_steps: int, octaves: str | None, level_margins: tuple[float, float]
) -> None:
    """Add the node "flags", with bounds that include every training visit."""
    model, leads = graph.model, len(graph.model.channels)
    patience = round(_PATIENCE_S * model.sample_rate_hz / model.step_frames)
    visits = excerpts_by_visit(graph.calibration, model.sample_rate_hz, model.step_frames)
    watched = octaves if octaves and graph.direct else _add_watched_bands(graph, visits)
    octaves = octaves or watched
    powers = [_log_powers(graph, excerpts, watched, octaves) for excerpts in visits]
    least_sentinel = _LEAST_SENTINEL_BEHIND_CANCELLER if CANCELLER in graph.types else _LEAST_SENTINEL
    ranges = np.array(
        [
            familiar_range(
                visit[watched].reshape(len(visit[watched]), leads, -1), level_margins, least_sentinel
            )
            for visit in powers
        ]
    )
    changes = np.min(
        [[least_change(band, patience) for band in visit[octaves].T] for visit in powers], axis=0
    )
    if octaves == watched:  # a sentinel may hold only the steady residue of a declared tone
        changes.reshape(leads, -1)[:, -1] = 0
    bounds = ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)
    monitor = ops.LineMonitor(
        model.warmup_steps, hold_steps, *graph.precision.adc_range, *bounds, patience, changes
    )
    graph.add("flags", monitor, FRAMES, watched, octaves)


def _add_watched_bands(graph: DecoderGraph, visits: Sequence[Sequence[np.ndarray]]) -> str:
    """Add two fixed bands and a sentinel for each lead, with powers near 1. Return their log powers' name."""
    rate = graph.model.sample_rate_hz
    taps, edge = 2 * round(_WATCH_FILTER_S * rate / 2), sentinel_edge_hz(rate)
    edges = (10, 0.4 * edge), (0.4 * edge, 0.8 * edge)
    bands = [band_pass(low, high, rate, taps) for low, high in edges]
    kernels = np.array([*bands, signal.unit_impulse(taps)])

    def log_deviations(excerpts: Sequence[np.ndarray]) -> np.ndarray:
        """Return leads x bands."""
        cleaned = np.vstack([signal.sosfilt(graph.front.sos, run - run[0], axis=0) for run in excerpts])
        outputs = (signal.oaconvolve(np.tile(lead, (3, 1)), kernels, axes=1) for lead in cleaned.T)
        return np.log([deviation(output.T, rate) + graph.scales[FRAMES] / 8 for output in outputs])

    deviations = np.exp(np.mean([log_deviations(excerpts) for excerpts in visits], axis=0))
    weights = np.array([*bands, sentinel_filter(graph.front, taps)]) / deviations[:, :, None]
    filtered = add_filters(graph, "watch_filters", weights, 16, graph.signal, _WATCH_ROWS)
    return add_octaves(graph, "watch_octaves", add_power(graph, "watch_power", filtered, _WATCH_POOL))


def _log_powers(graph: DecoderGraph, excerpts: Sequence[np.ndarray], *names: str) -> dict[str, Ints]:
    """Return each named tensor as steps x columns, once the filters have settled."""
    model, parts = graph.model, []
    for run in excerpts:
        counts = np.rint(run[: len(run) // model.step_frames * model.step_frames] / graph.scales[FRAMES])
        frames = counts.clip(*graph.precision.adc_range).astype(np.int64)
        steps = frames.reshape(-1, model.step_frames, len(model.channels))
        first = min(model.warmup_steps, len(steps) // 2)
        parts.append({name: rows[first:, 0] for name, rows in graph.evaluate(steps, *names).items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def familiar_range(
    octaves: Ints, level_margins: tuple[float, float], least_sentinel: float
) -> tuple[Ints, Ints]:
    """Return a SpectrumMonitor's bounds for steps x leads x log powers, the last of which is a sentinel's."""
    low, usual, high = np.quantile(statistics(octaves) * OCTAVE_SCALE, [0.05, 0.5, 0.95], axis=0)
    low, high = np.maximum(low, usual - _WIDEST_RANGE), np.minimum(high, usual + _WIDEST_RANGE)
    high[:, -2] = np.maximum(high[:, -2], least_sentinel - usual[:, -1])
    # Bands are measured against their mean, which a change in one band also moves.
    count = low.shape[1] - 2
    bands = [_BAND_MARGIN * (count - 1) / count] * count
    lower = low - [*bands, np.inf, level_margins[0]]
    upper = high + np.array([*bands, _SENTINEL_MARGIN, level_margins[1]])
    return _octaves_to_counts(lower), _octaves_to_counts(upper)


def least_change(octaves: Ints, patience: int) -> int:
    """Return the CUSUM's reference value for one band's log powers, or 0 to leave the band unchecked.

    It is lower where a rhythm is steady at times, so that the training visits raise no flag.
    """
    changes = np.abs(np.diff(octaves))
    changes = changes[changes > 0]  # a flat or saturated stretch says nothing about the rhythm
    if len(changes) <= patience or np.median(octaves) * OCTAVE_SCALE < _WEAKEST_BAND:
        return 0
    for least in (np.median(changes) * np.array(_CHANGE_SHARES)).astype(int).tolist():
        sums = np.r_[0, np.cumsum(least - changes)]
        if (sums - np.minimum.accumulate(sums)).max() <= _TRAINING_PATIENCE * patience * least:
            return min(least, INT16_MAX)
    return 0


def _octaves_to_counts(octaves: np.ndarray) -> Ints:
    return saturate16(np.rint(np.clip(octaves, -16, 16) / OCTAVE_SCALE).astype(np.int64))
