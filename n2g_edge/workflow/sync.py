"""`sync`: the matching times of two devices' files, and a picture to check them by."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from n2g_edge.data.io.channels import Pick, default_leads, named, usual_leads
from n2g_edge.data.io.read import load_channels, open_recording
from n2g_edge.data.io.source import Request
from n2g_edge.data.signal.clocks import Alignment
from n2g_edge.data.signal.plot import Trace, check_picture, draw_overlay
from n2g_edge.data.study.sync import dated_lag_s, find_sync, start_in
from n2g_edge.errors import InputError
from n2g_edge.files import refuse_overwrite
from n2g_edge.workflow.locations import default_output


@dataclass(frozen=True)
class Synchronisation:
    path: Path  # of the picture
    pairs: list[tuple[float, float]]  # a study's `sync`
    lfp_channel: str
    channel: str
    events: int | None  # that were found in both, if the times were not given
    worst_error_s: float | None
    dated_offset_s: float | None  # by the files' own start times

    def to_json(self) -> dict[str, Any]:
        alignment = Alignment.through(self.pairs)
        return {
            "sync": self.pairs,
            "offset_s": alignment.offset_s,
            "drift_ppm": alignment.drift_ppm if len(self.pairs) > 1 else None,
            "lfp_channel": self.lfp_channel,
            "channel": self.channel,
            "events": self.events,
            "worst_error_s": self.worst_error_s,
            "dated_offset_s": self.dated_offset_s,
            "plot": str(self.path),
        }


def synchronise(
    lfp: str | Path,
    other: str | Path,
    output: str | Path | None = None,
    *,
    channel: str | None = None,
    lfp_channel: str | None = None,
    pairs: Sequence[tuple[float, float]] = (),
    sample_rate: float | None = None,
    run: int | None = None,
    other_sample_rate: float | None = None,
    other_run: int | None = None,
) -> Synchronisation:
    """Find the artefacts or triggers that both files hold, or take `pairs` of times, and draw the overlay.

    Each time is in seconds from its file's first sample, and a pair gives the LFP's first.
    """
    picture = default_output("sync", suffix=".png") if output is None else Path(output)
    check_picture(picture)
    if len(pairs) > 2:
        raise InputError("--pair takes one pair of times for the offset, or two for the drift as well.")
    ours = open_recording(Path(lfp), Request(sample_rate, run))
    theirs = open_recording(Path(other), Request(other_sample_rate, other_run))
    refuse_overwrite(picture, [*ours.files, *theirs.files])
    lfp_picks = named(ours, lfp_channel) if lfp_channel else default_leads(ours)
    usable = [Pick(at) for at, one in enumerate(theirs.channels) if not one.problem and one.kind != "text"]
    picks = named(theirs, channel) if channel else usable
    leads = load_channels(ours, usual_leads(ours)[:1] or lfp_picks[:1])
    found = None if pairs else find_sync(ours, leads, lfp_picks, theirs, picks)
    lead = found.lfp if found else load_channels(ours, lfp_picks[:1], main=False)
    beside = found.other if found else load_channels(theirs, picks[:1])
    matching, start_s = (
        found.pairs if found else [(float(a), float(b)) for a, b in pairs],
        start_in(theirs, beside),
    )
    alignment = Alignment.through(matching).from_time(start_s)
    first, second = (
        Trace(one.channels[0], one.units[0], one.samples[:, 0], one.sample_rate_hz, [])
        for one in (lead, beside)
    )
    late_s = (lead.clock_start_s or 0) - (leads.clock_start_s or 0)
    marks = found.match.events[:, 0].tolist() if found else [time for time, _ in matching]
    draw_overlay([(first, Alignment(late_s)), (second, alignment)], marks, picture)
    dated = dated_lag_s(ours, leads, theirs, beside)
    return Synchronisation(
        picture,
        matching,
        first.name,
        second.name,
        len(found.match.events) if found else None,
        found.match.worst_error_s if found else None,
        None if dated is None else dated - start_s,
    )
