"""Putting another file's times on the LFP's clock. The label is never fitted to the LFP to do so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from n2g_edge.data.io.channels import Pick
from n2g_edge.data.io.names import listing
from n2g_edge.data.io.read import load_channels, origin_of
from n2g_edge.data.io.source import Source
from n2g_edge.data.signal.clocks import Alignment, Match, match_events
from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.signal.transients import Transients
from n2g_edge.errors import InputError
from n2g_edge.progress import notice

MOST_CHANNELS = 64
# A clock past this counts from 1970, and so tells the date.
_EARLIEST_DATE_S = 1e8


@dataclass(frozen=True)
class Found:
    """The other file's times in `match` count from `other`'s first sample, which is `other_start_s` in."""

    match: Match
    lfp: Recording
    other: Recording
    other_start_s: float

    @property
    def pairs(self) -> list[tuple[float, float]]:
        return [(round(ours, 4), round(theirs + self.other_start_s, 4)) for ours, theirs in self.match.pairs]


def start_in(source: Source, recording: Recording) -> float:
    """Return how long after the file's first sample these channels begin."""
    if recording.clock_start_s is None:
        return 0.0
    is_one_clock = len({channel.clock for channel in source.channels}) == 1 and source.origin_s is None
    origin = None if is_one_clock else origin_of(source)
    return 0.0 if origin is None else recording.clock_start_s - origin


def dated_lag_s(lfp: Source, leads: Recording, other: Source, theirs: Recording) -> float | None:
    """Return how long after the leads the other channels begin by the files' dates, if they then overlap."""

    def began(source: Source, recording: Recording) -> float | None:
        own = recording.clock_start_s or 0.0
        return own if own > _EARLIEST_DATE_S else source.started and source.started + own

    first, second = began(lfp, leads), began(other, theirs)
    if first is None or second is None or not -theirs.duration_s < second - first < leads.duration_s:
        return None
    return second - first


def find_sync(
    lfp: Source, leads: Recording, lfp_picks: Sequence[Pick], other: Source, picks: Sequence[Pick]
) -> Found:
    """Compare each of some LFP channels with each of the other file's, and return the surest match."""
    if len(picks) * len(lfp_picks) > 4 * MOST_CHANNELS:
        raise InputError(
            f"{other.path}: has too many channels to try. Name the one with the artefact or trigger."
        )
    ours = [load_channels(lfp, [pick], main=False) for pick in lfp_picks]
    our_events = [Transients(one.samples[:, 0], one.sample_rate_hz) for one in ours]
    found, reasons, seen = [], set(), []
    for pick in picks:
        theirs = load_channels(other, [pick], main=False)
        events, guess_s = (
            Transients(theirs.samples[:, 0], theirs.sample_rate_hz),
            dated_lag_s(lfp, leads, other, theirs),
        )
        seen.append((theirs, events))
        for lead, own in zip(ours, our_events, strict=True):
            match = match_events(own, events, len(picks) * len(ours), guess_s)
            if isinstance(match, str):
                reasons.add(match)
            else:
                found.append((match, lead, theirs))
    if not found:
        ours_seen, theirs_seen = (_times(side) for side in (list(zip(ours, our_events, strict=True)), seen))
        raise InputError(
            f"{lfp.path} and {other.path} have {min(reasons)}. The LFP shows {ours_seen}; the other file "
            f"shows {theirs_seen}. Name other channels, or give matching times that you know, as in "
            "sync = [[LFP_SECONDS, OTHER_SECONDS]]."
        )
    match, lead, theirs = min(found, key=lambda one: (round(one[0].chance, 12), one[0].worst_error_s))
    # A trigger in the LFP's file may start apart from its leads.
    late_s = (lead.clock_start_s or 0) - (leads.clock_start_s or 0)
    moved = Match(
        match.events + np.array([late_s, 0]), [(at + late_s, time) for at, time in match.pairs], match.chance
    )
    return Found(moved, lead, theirs, start_in(other, theirs))


def _times(channels: list[tuple[Recording, Transients]]) -> str:
    shown = [
        f"{recording.channels[0]} at {listing((f'{time:.3f}' for time in events.times), 4)} s"
        for recording, events in channels
        if len(events.times)
    ]
    return f"events in {'; '.join(shown[:3])}" if shown else "none"


def unsynchronised(
    lfp: Source, leads: Recording, other: Source, theirs: Recording, offset: float | None, key: str
) -> Alignment:
    """Place channels without `sync`: by a shared clock, an `offset`, the files' dates, or else together."""
    lag, is_one_file = None, other.path == lfp.path
    if theirs.clock_start_s is not None and leads.clock_start_s is not None:
        lag = theirs.clock_start_s - leads.clock_start_s
    is_shared = lag is not None and -theirs.duration_s < lag + (offset or 0) < leads.duration_s
    if lag is not None and is_shared and (is_one_file or abs(lag) > 0.05):
        if not is_one_file:
            notice(
                f"{other.path}: its times start {lag:+.6g} s from the LFP's. Lining them up by those times, "
                f"plus any {key}. If the two devices did not share a clock, give sync."
            )
        return Alignment(lag + (offset or 0))
    if offset is not None:
        return Alignment(offset + (lag if lag and is_shared else start_in(other, theirs) * (not is_one_file)))
    lengths = f"The LFP lasts {leads.duration_s:.6g} s and this {theirs.duration_s:.6g} s."
    fix = f"Give sync, which 'n2g-edge sync' finds, or {key}, where 0 says that they did."
    dated = None if is_one_file else dated_lag_s(lfp, leads, other, theirs)
    if dated:
        notice(
            f"{other.path}: by the files' own dates it starts {dated:+.6g} s from the LFP. That is a first "
            f"guess, since devices' clocks differ by seconds. {lengths} Give sync, which 'n2g-edge sync' "
            f"finds, or {key}."
        )
        return Alignment(dated)
    if not is_one_file or lag or abs(theirs.duration_s - leads.duration_s) > 1:
        apart = " Their times do not overlap." * bool(lag and not is_shared)
        notice(f"{other.path}: assuming that it and the LFP started together.{apart} {lengths} {fix}")
    return Alignment(lag if lag and is_shared else 0.0)
