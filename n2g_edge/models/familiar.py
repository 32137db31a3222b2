"""What the monitor takes as familiar, from the log powers of the training visits."""

import numpy as np

from n2g_edge.graph.fixed_point import INT16_MAX, Ints, saturate16
from n2g_edge.graph.ops.logarithm import LOG_FRACTION_BITS
from n2g_edge.graph.ops.spectrum_monitor import statistics

OCTAVE_SCALE = 2.0**-LOG_FRACTION_BITS

# How far past its range in training each statistic may go, in octaves of power. The level's margins
# allow gains of 0.5 and 3, and the others a heartbeat and a change of the aperiodic exponent.
LEVEL_MARGINS, _BAND_MARGIN, _SENTINEL_MARGIN = (4.0, 5.25), 3.0, 1.25
# Artefacts in training widen that range by no more than this.
_WIDEST_RANGE = 3.0
# An empty band holds only rounding noise, which does not follow the gain.
_LEAST_SENTINEL = -4.0
# The least change that is asked of a band, as shares of its median change, in the order they are tried.
_CHANGE_SHARES = (0.68, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
# A later visit is longer and differs, so training may use up only this much of the monitor's patience.
_TRAINING_PATIENCE = 0.75
# A lower gain would hold a band this weak at the logarithm's floor, where it looks steady.
_WEAKEST_BAND = -3.0


def familiar_range(octaves: Ints, level_margins: tuple[float, float]) -> tuple[Ints, Ints]:
    """Return a SpectrumMonitor's bounds for steps x leads x log powers, the last of which is a sentinel's."""
    low, usual, high = np.quantile(statistics(octaves) * OCTAVE_SCALE, [0.05, 0.5, 0.95], axis=0)
    low, high = np.maximum(low, usual - _WIDEST_RANGE), np.minimum(high, usual + _WIDEST_RANGE)
    high[:, -2] = np.maximum(high[:, -2], _LEAST_SENTINEL - usual[:, -1])
    # A band that moves takes the level with it, which hides a share of the change.
    count = low.shape[1] - 2
    bands = [_BAND_MARGIN * (count - 1) / count] * count
    lower = low - [*bands, np.inf, level_margins[0]]
    upper = high + np.array([*bands, _SENTINEL_MARGIN, level_margins[1]])
    return _counts(lower), _counts(upper)


def least_change(octaves: Ints, patience: int) -> int:
    """Return a LineMonitor's setting for one band's log powers: less, where a rhythm is steady at times."""
    changes = np.abs(np.diff(octaves))
    changes = changes[changes > 0]  # a flat or saturated stretch says nothing about the rhythm
    if len(changes) <= patience or np.median(octaves) * OCTAVE_SCALE < _WEAKEST_BAND:
        return 0
    for least in (np.median(changes) * np.array(_CHANGE_SHARES)).astype(int).tolist():
        sums = np.r_[0, np.cumsum(least - changes)]
        if (sums - np.minimum.accumulate(sums)).max() <= _TRAINING_PATIENCE * patience * least:
            return min(least, INT16_MAX)
    return 0


def _counts(octaves: np.ndarray) -> Ints:
    return saturate16(np.rint(np.clip(octaves, -16, 16) / OCTAVE_SCALE).astype(np.int64))
