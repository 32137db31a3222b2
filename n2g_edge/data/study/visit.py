"""Loading one visit: its leads, its label on the same grid, and its events."""

import os.path
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from n2g_edge.data.io.channels import Pick, default_leads, matching_leads, name_of, named, usual_plates
from n2g_edge.data.io.events import event_times, read_time_lists
from n2g_edge.data.io.names import listing
from n2g_edge.data.io.read import at_rate, load_channels, load_leads, open_recording
from n2g_edge.data.io.source import Request, Source
from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.signal.resample import values_at
from n2g_edge.data.study.study_file import VisitSettings
from n2g_edge.data.study.weight_shift import smooth_plates, standing_weight, unloaded, weight_shift
from n2g_edge.errors import InputError
from n2g_edge.progress import notice

SLOWEST_PLATES_HZ = 10


class Origin(NamedTuple):
    file: Path
    run: int | None
    channels: tuple[str, ...]
    spans_s: list[tuple[float, float]]  # from the file's first sample, less the exclusions


@dataclass(frozen=True, eq=False)
class Visit:
    lfp: Recording
    label: np.ndarray  # one value a frame, 0..1, NaN where unknown
    events: Mapping[str, np.ndarray] = field(default_factory=dict)  # seconds from the first frame of `lfp`
    origin: Origin | None = None

    def excerpt(self, seconds: float) -> "Visit":
        """Return the visit with all but `seconds` of its best-labelled runs turned into gaps."""
        samples, remaining = np.full_like(self.lfp.samples, np.nan), round(seconds * self.lfp.sample_rate_hz)
        for run in sorted(self.lfp.segments(), key=lambda run: -np.isfinite(self.label[run]).sum()):
            unlabelled = max(int(np.isfinite(self.label[run]).argmax()) - remaining // 4, 0)
            kept = slice(run.start + unlabelled, min(run.stop, run.start + unlabelled + remaining))
            samples[kept] = self.lfp.samples[kept]
            remaining -= kept.stop - kept.start
        return replace(self, lfp=replace(self.lfp, samples=samples))


class VisitLoader:
    """Loads a study's visits in order. Visits that are slices of one file read it once."""

    def __init__(self, folder: Path) -> None:
        self.files: list[Path] = []
        self._folder = folder
        self._first: Recording | None = None
        self._open = cache(open_recording)
        self._time_lists = cache(read_time_lists)
        self._plates = cache(self._read_plates)
        self._whole_visits: dict[str, tuple[Recording, Recording]] = {}

    def load(self, settings: VisitSettings) -> Visit:
        """The label keeps its own units here; the study scales it."""
        reading = settings.model_dump_json(exclude={"start", "stop", "exclude", "events"})
        if reading not in self._whole_visits:
            self._whole_visits[reading] = self._read(settings)
        whole, label = self._whole_visits[reading]
        _check_times(settings, whole)
        stop_s = whole.duration_s if settings.stop is None else settings.stop
        start_s = whole.frame_at(settings.start) / whole.sample_rate_hz
        excluded = [(start - start_s, stop - start_s) for start, stop in settings.exclude]
        lfp = whole.cropped(start_s, stop_s).without(excluded)
        # The label's clock_start_s is here the time of its first value on the leads' grid.
        times_s = start_s - (label.clock_start_s or 0) + np.arange(len(lfp.samples)) / lfp.sample_rate_hz
        values = values_at(label.samples[:, 0], times_s * label.sample_rate_hz)
        values[lfp.missing()] = np.nan
        if np.isnan(values).all():
            raise InputError(
                "no frame has both leads and a label. Check start, stop, exclude and force_offset against "
                "what 'n2g-edge inspect' shows."
            )
        source, spans = self._source_of(settings), _kept_spans(settings, min(stop_s, whole.duration_s))
        largest = max(source.files, key=lambda file: file.stat().st_size)
        events = self._events(settings, whole, start_s, start_s + lfp.duration_s)
        return Visit(lfp, values, events, Origin(largest, source.run, lfp.channels, spans))

    def _source_of(self, settings: VisitSettings) -> Source:
        return self._source(settings.lfp, Request(settings.sample_rate, settings.run))

    def _path(self, text: str) -> Path:
        # A study written on Windows may part its folders with backslashes.
        return self._folder / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111 (pathlib's can raise)

    def _source(self, text: str, request: Request) -> Source:
        source = self._open(self._path(text), request)
        self.files += source.files
        return source

    def _read(self, settings: VisitSettings) -> tuple[Recording, Recording]:
        source = self._source_of(settings)
        labels = named(source, settings.label) if settings.label else []
        if len(labels) > 1:
            raise InputError(f"label '{settings.label}' names {len(labels)} channels. Name one.")
        leads = self._leads(source, settings, [pick.plus for pick in labels])
        label = _label_channel(source, labels, leads) if labels else self._weight_shift(settings, leads)
        return leads, label

    def _leads(self, source: Source, settings: VisitSettings, labels: list[int]) -> Recording:
        first = self._first
        if settings.channels:
            picks = named(source, settings.channels)
        else:
            picks = matching_leads(source, first.channels, labels) if first else default_leads(source, labels)
        if any(index in labels for pick in picks for index in pick):
            raise InputError(f"'{settings.label}' is both the label and a lead. Take it out of channels.")
        leads = load_leads(source, picks, settings.unit)
        if first is None:
            self._first = leads
            return leads
        if len(picks) != len(first.channels):
            raise InputError(
                f"has the leads {listing(leads.channels)}, but visit 1 has {listing(first.channels)}. "
                "Give each visit the same number of channels."
            )
        if settings.channels and leads.channels != first.channels:
            notice(
                f"{source.path}: {listing(leads.channels)} stand for the first visit's "
                f"{listing(first.channels)}."
            )
        return at_rate(source.path, leads, first.sample_rate_hz, "the first visit's")

    def _weight_shift(self, settings: VisitSettings, leads: Recording) -> Recording:
        together = settings.force == settings.lfp and settings.force_sample_rate is None
        request = (
            Request(settings.sample_rate, settings.run) if together else Request(settings.force_sample_rate)
        )
        path = self._path(settings.force or "")
        plates = self._plates(settings.force or "", request, tuple(settings.force_channels or ()))
        weight = _body_weight(path, plates, settings.body_weight)
        if empty_s := unloaded(plates, weight).sum() / plates.sample_rate_hz:
            notice(
                f"{path}: for {empty_s:.1f} s the plates bear under half the body weight. The label is "
                "unknown there, and for 2 s after."
            )
        shift = weight_shift(plates, weight)
        start_s = _plates_start_s(path, plates, leads, settings.force_offset)
        return Recording(shift[:, None], plates.sample_rate_hz, ("weight_shift",), clock_start_s=start_s)

    def _read_plates(self, text: str, request: Request, names: Sequence[str]) -> Recording:
        source = self._source(text, request)
        picks = named(source, names) if names else usual_plates(source)
        if not picks and len(source.channels) == 2:
            picks = [Pick(0), Pick(1)]
        if len(picks) != 2:
            raise InputError(
                f"{source.path}: set force_channels to the vertical forces of the two plates, from: "
                f"{listing((channel.name for channel in source.channels), 40)}."
            )
        if not names and len(source.channels) > 2:
            chosen = " and ".join(name_of(source, pick) for pick in picks)
            notice(f"{source.path}: taking {chosen} as the plates. Choose others with force_channels.")
        force = load_channels(source, picks)
        if force.sample_rate_hz < SLOWEST_PLATES_HZ or all(
            run.stop - run.start < 3 * force.sample_rate_hz for run in force.segments()
        ):
            raise InputError(
                f"{source.path}: the label needs 3 s of force without a gap, at {SLOWEST_PLATES_HZ} Hz or "
                f"more; this is {force.duration_s:g} s at {force.sample_rate_hz:g} Hz. "
                "Check the file and its time unit."
            )
        return smooth_plates(force)

    def _events(
        self, settings: VisitSettings, whole: Recording, start_s: float, stop_s: float
    ) -> dict[str, np.ndarray]:
        events = {}
        for name, origin in settings.events.items():
            times = np.array(origin.times or [], dtype=np.float64)
            if origin.file:
                self.files.append(path := self._path(origin.file))
                times = event_times(path, self._time_lists(path), origin.field or [])
            times = np.unique(times[np.isfinite(times)])
            if outside := int(np.sum((times < 0) | (times > whole.duration_s))):
                notice(
                    f"{self._path(settings.lfp)}: {outside} of the {len(times)} '{name}' events lie outside "
                    f"its {whole.duration_s:g} s. Event times are seconds from its first sample."
                )
            kept = (times >= start_s) & (times < stop_s)
            for start, stop in settings.exclude:
                kept &= (times < start) | (times >= stop)
            events[name] = times[kept] - start_s
        return events


def _kept_spans(settings: VisitSettings, stop_s: float) -> list[tuple[float, float]]:
    spans, start_s = [], settings.start
    for first, last in [*sorted(settings.exclude), (stop_s, stop_s)]:
        spans.append((start_s, min(first, stop_s)))
        start_s = max(start_s, last)
    return [(first, last) for first, last in spans if first < last]


def _check_times(settings: VisitSettings, whole: Recording) -> None:
    end = f"the recording's end, {whole.duration_s:g} s after its first sample"
    if whole.frame_at(settings.start) == len(whole.samples):
        raise InputError(f"start ({settings.start:g}) is past {end}. Give seconds from the first sample.")
    late = [start for start, _ in settings.exclude if start >= whole.duration_s]
    if late or (settings.stop or 0) > whole.duration_s + 1:
        notice(f"{settings.lfp}: {'an exclusion' if late else 'stop'} lies past {end}.")
    timed = settings.start or settings.stop or settings.exclude or settings.events
    if timed and abs(whole.clock_start_s or 0) > 0.1:
        notice(
            f"{settings.lfp}: its clock does not start at 0. The study's times count from its first sample."
        )


def _label_channel(source: Source, picks: list[Pick], leads: Recording) -> Recording:
    label = load_channels(source, picks)
    if label.clock_start_s is not None and leads.clock_start_s is not None:
        return replace(label, clock_start_s=label.clock_start_s - leads.clock_start_s)
    if abs(label.duration_s - leads.duration_s) > 1 + 0.01 * leads.duration_s:
        raise InputError(
            f"{source.path}: the label lasts {label.duration_s:g} s and the leads {leads.duration_s:g} s. "
            "Store the label at the leads' rate, or with times of its own."
        )
    return replace(label, clock_start_s=0.0)


def _body_weight(path: Path, plates: Recording, given: float | None) -> float:
    standing = standing_weight(plates)
    total = plates.samples.sum(axis=1)
    usual = standing or float(
        np.nanmedian(total[total >= min(0.5 * np.nanpercentile(total, 95), np.nanmax(total))])
    )
    if given and not 0.5 < usual / given < 2:
        raise InputError(
            f"{path}: the plates bear about {usual:.4g}, but body_weight is {given:g}. "
            "Give it in the plates' unit: newtons are 9.81 times kilograms."
        )
    if weight := given or standing:
        return weight
    raise InputError(
        f"{path}: has no 2 s of quiet standing on both plates to weigh the participant by. "
        f"Set body_weight, in the plates' unit (their median total is {usual:.4g})."
    )


def _plates_start_s(path: Path, plates: Recording, leads: Recording, offset: float | None) -> float:
    """Return when the plates' first sample was taken, in seconds from the leads' first."""
    if plates.clock_start_s is None or leads.clock_start_s is None:
        return offset or 0.0
    lag = plates.clock_start_s - leads.clock_start_s
    shared = -plates.duration_s < lag + (offset or 0) < leads.duration_s
    if abs(lag) > 0.05:
        how = (
            "Lining them up by those times"
            if shared
            else "They do not overlap, so lining up their first samples"
        )
        notice(f"{path}: its times start {lag:+.6g} s from the LFP's. {how}, plus any force_offset.")
    return (lag if shared else 0.0) + (offset or 0.0)
