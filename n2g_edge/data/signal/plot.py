"""A picture of a recording: each channel's trace, with its gaps and artefacts, beside its spectrum."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from n2g_edge.data.signal.masks import true_runs
from n2g_edge.data.signal.quality import Span
from n2g_edge.files import atomic_path

TRACE_POINTS = 2000
SPECTRUM_WINDOWS = 600
MOST_SPANS = 500
BETA_HZ = (13, 30)


class Trace(NamedTuple):
    name: str
    unit: str
    values: np.ndarray
    rate_hz: float
    artefacts: Sequence[Span]


def draw(traces: Sequence[Trace], path: Path) -> None:
    figure = Figure(figsize=(12, 0.8 + 1.7 * len(traces)), layout="constrained")
    rows = figure.subplots(len(traces), 2, squeeze=False, width_ratios=(3, 1))
    for trace, (left, right) in zip(traces, rows, strict=True):
        _draw_trace(left, trace)
        _draw_spectrum(right, trace)
    rows[-1][0].set_xlabel("Seconds from the first sample (grey: gaps; orange: artefacts)")
    rows[-1][1].set_xlabel("Hz (blue: beta)")
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a name's letters may be missing from the font
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=110)


def _draw_trace(axes: Axes, trace: Trace) -> None:
    """Draw each pixel's lowest and highest value, so that no spike is lost in a long recording."""
    starts = np.arange(0, len(trace.values), 1 + len(trace.values) // TRACE_POINTS)
    extremes = np.stack(
        [np.fmin.reduceat(trace.values, starts), np.fmax.reduceat(trace.values, starts)], axis=1
    )
    axes.plot(np.repeat(starts / trace.rate_hz, 2), extremes.ravel(), color="#1f3b57", linewidth=0.5)
    gaps = [
        (run.start / trace.rate_hz, run.stop / trace.rate_hz) for run in true_runs(np.isnan(trace.values))
    ]
    for spans, colour in ((gaps, "grey"), (trace.artefacts, "orange")):
        for start, stop in spans[:MOST_SPANS]:
            axes.axvspan(start, stop, color=colour, alpha=0.3)
    axes.set_title(trace.name[:80], loc="left", fontsize=10, parse_math=False)
    axes.set_ylabel(trace.unit[:20], parse_math=False)
    axes.set_xlim(0, len(trace.values) / trace.rate_hz)


def _draw_spectrum(axes: Axes, trace: Trace) -> None:
    """Take the median over one-second windows, which artefacts barely move."""
    size = min(max(round(trace.rate_hz), 4), len(trace.values))
    windows = trace.values[: len(trace.values) // size * size].reshape(-1, size)
    windows = windows[:: 1 + len(windows) // SPECTRUM_WINDOWS]
    windows = windows[~np.isnan(windows).any(axis=1)].astype(np.float64)
    if len(windows) and size > 2:
        hz, power = signal.periodogram(windows, trace.rate_hz, window="hann")
        typical = np.median(power, axis=0)
        shown = (hz > 0) & (typical > 0)
        axes.plot(hz[shown], 10 * np.log10(typical[shown]), color="#1f3b57", linewidth=1)
    axes.axvspan(*BETA_HZ, color="tab:blue", alpha=0.12)
    axes.set_ylabel("Power, dB")
