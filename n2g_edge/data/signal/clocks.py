"""How one device's clock runs against another's, from times that are known to match or from shared events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from n2g_edge.data.signal.transients import Transients, likeness
from n2g_edge.errors import InputError

MOST_DRIFT = 0.005  # of times that a user gives
_MOST_FOUND_DRIFT = 5e-4
_TOLERANCE_S = 0.04
# A match is believed if events at random would give one as good this seldom.
_CHANCE = 0.01
_LIKENESS_CHANCE = 1e-3
_WEIGHED = 24
# Drift is fitted only to events that span this much of the time that the files share.
_LEAST_SPAN = 0.25
_GUESS_WITHIN_S = 5.0


@dataclass(frozen=True)
class Alignment:
    """A time t on the other device is offset_s + slope * t on the LFP's clock."""

    offset_s: float = 0.0
    slope: float = 1.0

    @staticmethod
    def through(pairs: Sequence[tuple[float, float]]) -> "Alignment":
        """Take one or two pairs of (LFP's time, the other's)."""
        (ours, theirs), (our_last, their_last) = pairs[0], pairs[-1]
        if len(pairs) == 1:
            return Alignment(ours - theirs)
        if theirs == their_last or abs((our_last - ours) / (their_last - theirs) - 1) > MOST_DRIFT:
            raise InputError(
                f"the two pairs of times lie {our_last - ours:g} s apart in the LFP and "
                f"{their_last - theirs:g} s in the other file, which no clock's drift explains. Check that "
                "each pair is one event, with the LFP's time first."
            )
        slope = (our_last - ours) / (their_last - theirs)
        return Alignment(ours - slope * theirs, slope)

    @property
    def drift_ppm(self) -> float:
        return (self.slope - 1) * 1e6

    def on_lfp(self, times_s: np.ndarray) -> np.ndarray:
        return self.offset_s + self.slope * times_s

    def from_time(self, start_s: float) -> "Alignment":
        """Return the alignment of times that count from `start_s` on the other device."""
        return Alignment(self.offset_s + self.slope * start_s, self.slope)


@dataclass(frozen=True)
class Match:
    events: np.ndarray  # rows of (LFP's time, the other's)
    pairs: list[tuple[float, float]]  # one, or two where the drift is known
    chance: float

    @property
    def alignment(self) -> Alignment:
        return Alignment.through(self.pairs)

    @property
    def worst_error_s(self) -> float:
        return float(np.abs(self.alignment.on_lfp(self.events[:, 1]) - self.events[:, 0]).max())


def match_events(ours: Transients, theirs: Transients, tries: int, guess_s: float | None) -> Match | str:
    """Return the match, or why there is none. `tries` counts the pairs of channels compared."""
    if not len(ours.times) or not len(theirs.times):
        return "no artefact or trigger in common"
    matches = sorted(
        (_weighed(ours, theirs, one) for one in _candidates(ours.times, theirs.times)), key=_by_chance
    )
    best = matches[0]
    if best.chance * tries > _CHANCE:
        return "no artefact or trigger in common"
    least = max(3, 0.8 * len(best.events))
    rivals = [one for one in matches if one.chance < 100 * best.chance or len(one.events) >= least]
    if len(rivals) > 1 and guess_s is not None:
        rivals = [one for one in rivals if abs(one.alignment.offset_s - guess_s) < _GUESS_WITHIN_S] or rivals
    return rivals[0] if len(rivals) == 1 else "events that match in more than one way"


def _by_chance(match: Match) -> float:
    return match.chance


def _candidates(ours: np.ndarray, theirs: np.ndarray) -> list[np.ndarray]:
    """Suppose each of our events to be each of theirs, and keep the suppositions that explain most."""
    supposed = []
    for anchor in theirs:
        moved = ours[:, None] + (theirs - anchor)
        nearest = (ours[:-1] / 2 + ours[1:] / 2).searchsorted(moved)
        errors = ours[nearest] - moved
        is_close = np.abs(errors) <= _TOLERANCE_S + _MOST_FOUND_DRIFT * np.abs(theirs - anchor)
        supposed += [
            (row.sum(), anchor, *rest, row) for row, *rest in zip(is_close, nearest, errors, strict=True)
        ]
    found: list[np.ndarray] = []
    for _, anchor, nearest, errors, is_close in sorted(supposed, key=lambda one: -one[0])[: 40 * _WEIGHED]:
        apart = theirs - anchor
        drifts = np.r_[0, (errors / np.where(apart, apart, 1))[is_close]]
        agreeing = is_close & (np.abs(errors - drifts[:, None] * apart) <= _TOLERANCE_S)
        kept = agreeing[agreeing.sum(1).argmax()]
        events = np.column_stack([ours[nearest[kept]], theirs[kept]])
        if not any((events[:, None] == other).all(2).any() for other in found):
            found.append(events)
        if len(found) == _WEIGHED:
            break
    return found


def _weighed(ours: Transients, theirs: Transients, events: np.ndarray) -> Match:
    durations = [len(one.values) / one.rate_hz for one in (ours, theirs)]
    sampled = events[np.unique(np.linspace(0, len(events) - 1, 8).astype(int))]
    compared = [likeness(ours, our_s, theirs, their_s) for our_s, their_s in sampled]
    is_alike = np.array([alike for alike, _ in compared])
    sampled[:, 0] = [time for _, time in compared]
    # Of all the pairs of events, how many lie at one lag by luck.
    pairs, span = len(ours.times) * len(theirs.times), np.ptp(events[:, 1])
    lucky = pairs * 2 * _TOLERANCE_S / max(durations)
    count = len(events) - 1
    chance = math.exp(math.log(pairs) + count * math.log(lucky) - math.lgamma(count + 1))
    chance *= (1 + _MOST_FOUND_DRIFT * span / _TOLERANCE_S) * _LIKENESS_CHANCE ** (is_alike.mean() >= 0.5)

    # Waveforms give the finer times, if those that have one span the rest.
    fitted = sampled[is_alike] if is_alike.any() and np.ptp(sampled[is_alike, 1]) >= 0.9 * span else events
    lag = float(np.median(fitted[:, 0] - fitted[:, 1]))
    shared_s = min(durations[0], durations[1] + lag) - max(0, lag)
    if span < max(_LEAST_SPAN * shared_s, 30):
        return Match(fitted, [(float(fitted[0, 1] + lag), float(fitted[0, 1]))], chance)
    line = np.polynomial.Polynomial.fit(fitted[:, 1], fitted[:, 0], 1)
    return Match(fitted, [(float(line(time)), float(time)) for time in fitted[[0, -1], 1]], chance)
