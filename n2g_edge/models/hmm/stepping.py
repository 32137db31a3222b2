"""The phase of stepping, from a visit's heel strikes."""

import numpy as np

from n2g_edge.data.study.study import Visit

FEET = ("right", "left")
LONGEST_STEP_S = 2.0
# Of the time from one foot's strike to the other's: pi/8 of a cycle of 2*pi.
STRIKE_SHARE = 1 / 8
PHASES = {
    4: ("right_heel_strike", "right_stance", "left_heel_strike", "left_stance"),
    3: ("heel_strike", "right_stance", "heel_strike", "left_stance"),
}


def heel_strikes(visit: Visit) -> list[np.ndarray]:
    """Return the times of the right foot's strikes and of the left's."""
    events = {name.lower(): times for name, times in visit.events.items()}
    return [np.unique(events.get(foot, np.zeros(0))) for foot in FEET]


def phase_names(states: int) -> list[str]:
    return list(dict.fromkeys(PHASES[states]))


def stepping_states(visit: Visit, states: int) -> np.ndarray:
    """Return each frame's place in `phase_names`, NaN unless it lies between strikes of opposite feet."""
    right, left = heel_strikes(visit)
    order = np.argsort(np.concatenate([right, left]))
    times, feet = np.concatenate([right, left])[order], (order >= len(right)).astype(int)
    now = np.arange(len(visit.label)) / visit.lfp.sample_rate_hz
    result = np.full(len(now), np.nan)
    numbers = np.array([phase_names(states).index(name) for name in PHASES[states]])
    for index in np.flatnonzero((np.diff(feet) != 0) & (np.diff(times) <= LONGEST_STEP_S)):
        start, stop = times[index : index + 2]
        frames = slice(*np.searchsorted(now, [start, stop]))
        phase = np.searchsorted([STRIKE_SHARE, 1 - STRIKE_SHARE], (now[frames] - start) / (stop - start))
        result[frames] = numbers[(2 * feet[index] + phase) % 4]
    return result
