"""Sudden events in a channel: a switching artefact, the ends of a pulse train, a trigger's edges."""

import numpy as np

from n2g_edge.data.signal.resample import with_lines_over_gaps

# The first finds the onset exactly, and the second finds a slow artefact in noise.
_RISE_TIMES_S = (0.004, 0.032)
QUIET_S = 0.4
_CONTRAST = 5.0
_LEAST_SHARE = 0.04  # of the channel's largest event
_TRAIN_S = 1.0
MOST_EVENTS = 120
_COMPARED_S, _SLACK_S, _COMPARED_HZ = (-0.1, 0.5), 0.06, 2000


class Transients:
    """`times` are seconds from the channel's first sample."""

    def __init__(self, channel: np.ndarray, rate_hz: float) -> None:
        self.values, self.rate_hz = with_lines_over_gaps(channel), rate_hz
        times: list[float] = []
        for rise_s in _RISE_TIMES_S:
            found = self._events(rise_s, np.isnan(channel))
            times += [time for time in found if all(abs(time - other) > QUIET_S for other in times)]
        self.times = np.sort(times[:MOST_EVENTS])

    def _events(self, rise_s: float, missing: np.ndarray) -> list[float]:
        """Return the largest events, each over five times anything in the 0.4 s before it."""
        from scipy import ndimage

        lag, quiet = max(round(rise_s * self.rate_hz), 1), max(round(QUIET_S * self.rate_hz), 2)
        if len(self.values) < 2 * quiet + 8 * lag:
            return []
        smooth = ndimage.uniform_filter1d(self.values, lag // 2 | 1) if rise_s > 0.01 else self.values
        change = np.abs(np.r_[np.zeros(lag), smooth[lag:] - smooth[:-lag]])
        starts = _rises(change, quiet, 3 * lag)
        # A train of pulses also has an end, which is a start when time runs backwards.
        block = max(round(0.1 * self.rate_hz), 1)
        lasting = _largest_before(-_largest_before(change, block, 0), round(_TRAIN_S * self.rate_hz), 0) * -1
        ends = [(len(change) - 1 - at, size) for at, size in _rises(change[::-1], quiet, 3 * lag)]
        events = [
            (at - (lag - 1) / 2 - 0.5, size) for at, size in starts if not missing[at - 3 * lag : at].any()
        ]
        events += [
            (at - lag, size)
            for at, size in ends
            if lasting[at] > 0.4 * size and not missing[at : at + 3 * lag].any()
        ]
        return [at / self.rate_hz for at, _ in sorted(events, key=lambda event: -event[1])[:MOST_EVENTS]]

    def around(self, time_s: float, slack_s: float) -> np.ndarray:
        times = time_s + np.arange(_COMPARED_S[0] - slack_s, _COMPARED_S[1] + slack_s, 1 / _COMPARED_HZ)
        first = max(int(times[0] * self.rate_hz) - 1, 0)
        near = self.values[first : int(times[-1] * self.rate_hz) + 2]
        return np.interp(times * self.rate_hz - first, np.arange(len(near)), near)


def likeness(ours: Transients, our_s: float, theirs: Transients, their_s: float) -> tuple[bool, float]:
    """Tell whether two events have one waveform, of either sign, and if so when ours best matches theirs."""
    wide, narrow = ours.around(our_s, _SLACK_S), theirs.around(their_s, 0)
    lag = round(0.008 * _COMPARED_HZ)
    # Slopes first, since two amplifiers' high-pass filters change those least.
    for long, short, least in (
        (wide[lag:] - wide[:-lag], narrow[lag:] - narrow[:-lag], 0.8),
        (wide, narrow, 0.97),
    ):
        windows = np.lib.stride_tricks.sliding_window_view(long, len(short))
        windows, short = windows - windows.mean(1, keepdims=True), short - short.mean()
        match = np.abs(windows @ short) / (np.linalg.norm(windows, axis=1) * np.linalg.norm(short) + 1e-300)
        if match.max() > least:
            return True, our_s - _SLACK_S + int(match.argmax()) / _COMPARED_HZ
    return False, our_s


def _largest_before(values: np.ndarray, count: int, gap: int) -> np.ndarray:
    """Return at each place the largest of the `count` values that end `gap` before it."""
    from scipy import ndimage  # slow to import, and most studies need none of this

    largest = ndimage.maximum_filter1d(values, count, origin=(count - 1) // 2)
    return np.r_[np.full(gap, np.inf), largest[: len(values) - gap]]


def _rises(change: np.ndarray, quiet: int, rise: int) -> list[tuple[int, float]]:
    is_rising = change > np.maximum(
        _CONTRAST * _largest_before(change, quiet, rise), _LEAST_SHARE * change.max()
    )
    is_rising[: quiet // 2] = False
    found: list[tuple[int, float]] = []
    for at in np.flatnonzero(is_rising[1:] & ~is_rising[:-1]).tolist():
        if not found or at > found[-1][0] + quiet:
            first = max(at - rise, 0)
            onset = change[first : at + rise]
            found.append((first + int(np.argmax(onset >= 0.3 * onset.max())), float(onset.max())))
    return found
