"""BrainVision, EDF, BDF and FIF through MNE, alone or in a BIDS-iEEG data set."""

import csv
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from n2g_edge.data.io.formats.edf_header import read_edf_header
from n2g_edge.data.io.names import listing
from n2g_edge.data.io.source import Channel, Request, Signals, Source, empty_samples, library_reading
from n2g_edge.data.io.text import open_text
from n2g_edge.data.io.timeline import Timeline
from n2g_edge.data.signal.recording import MICROVOLTS
from n2g_edge.errors import InputError
from n2g_edge.progress import notice

FORMATS = {".vhdr": "BrainVision", ".edf": "EDF", ".bdf": "BDF", ".fif": "FIF", ".fif.gz": "FIF"}
BRAINVISION_PARTS = (".eeg", ".vmrk")
BLOCK_VALUES = 1 << 22


def accepts(path: Path) -> bool:
    if path.is_dir():
        return bool(_bids_recordings(path))
    return _format_of(path) is not None or path.suffix.lower() in BRAINVISION_PARTS


def open_source(path: Path, request: Request) -> Source:
    if path.is_dir():
        found = _bids_recordings(path)
        if len(found) > 1:
            names = listing((str(file.relative_to(path)) for file in found), 5)
            raise InputError(f"{path}: holds {len(found)} BIDS recordings. Name one of: {names}.")
        path = found[0]
    elif path.suffix.lower() in BRAINVISION_PARTS:
        path = path.with_suffix(".vhdr")
        if not path.is_file():
            raise InputError(
                f"{path}: is missing, and describes the samples. Keep BrainVision's three files together."
            )
    format_name = _format_of(path) or ""
    with library_reading(path, format_name):
        source = (
            _open_edf(path, format_name) if format_name in ("EDF", "BDF") else _open_raw(path, format_name)
        )
    return _with_bids_channels(source)


def _format_of(path: Path) -> str | None:
    return next((name for suffix, name in FORMATS.items() if path.name.lower().endswith(suffix)), None)


def _bids_recordings(folder: Path) -> list[Path]:
    places = ("", "ieeg/", "ses-*/ieeg/", "sub-*/ieeg/", "sub-*/ses-*/ieeg/")
    return sorted(
        file for place in places for file in folder.glob(f"{place}sub-*_ieeg.*") if _format_of(file)
    )


def _open_raw(path: Path, format_name: str) -> Source:
    import mne

    brainvision = format_name == "BrainVision"
    raw = (mne.io.read_raw_brainvision if brainvision else mne.io.read_raw_fif)(path, verbose="critical")
    channels, gains = [], []
    for info, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        name = info["ch_name"]
        # MNE calls a trigger or a miscellaneous channel volts by default, whatever it holds.
        volts = info["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V and kind not in ("stim", "misc")
        unit = MICROVOLTS if volts else raw._orig_units.get(name, "n/a")
        # BrainVision states no types, and MNE has turned its other units into SI ones.
        channels.append(Channel(name, unit, "" if brainvision else kind, bad=name in raw.info["bads"]))
        gains.append(1e6 if volts else 1 / info["range"] if brainvision else 1.0)

    def load(indices: Sequence[int]) -> Signals:
        with library_reading(path, format_name):
            return Signals(
                _samples(path, raw, indices, [gains[index] for index in indices]), raw.info["sfreq"]
            )

    companions = [*map(Path, raw.filenames), *[path.with_suffix(".vmrk")] * brainvision]
    return Source(path, format_name, channels, load, companions)


def _open_edf(path: Path, format_name: str) -> Source:
    import mne

    def open_raw(names: list[str] | None) -> Any:
        reader = mne.io.read_raw_edf if format_name == "EDF" else mne.io.read_raw_bdf
        # Annotations are not needed, and Latin-1 cannot fail on them.
        return reader(
            path,
            include=names,
            stim_channel=[],
            exclude_after_unique=True,
            encoding="latin1",
            verbose="critical",
        )

    header = read_edf_header(path)
    names = open_raw(None).ch_names
    channels = [
        Channel(name, unit, clock=samples)
        for name, unit, samples in zip(names, header.units, header.samples_a_record, strict=True)
    ]

    def load(indices: Sequence[int]) -> Signals:
        with library_reading(path, format_name):
            # Opened with these channels alone, so that MNE does not resample them to a faster one's rate.
            raw = open_raw([names[index] for index in indices])
            rows = [raw.ch_names.index(names[index]) for index in indices]
            # MNE scales only some spellings to volts; undoing that leaves every signal in its stated unit.
            samples = _samples(path, raw, rows, 1 / raw._raw_extras[0]["units"][rows])
            rate, size = raw.info["sfreq"], header.samples_a_record[indices[0]]
            if header.record_starts_s is None:
                return Signals(samples, rate)
            starts_s = header.record_starts_s[: len(samples) // size]
            frames = np.rint((starts_s - starts_s[0]) * rate).astype(int).tolist()
            if any(later - earlier < size - 1 for earlier, later in pairwise(frames)):
                raise ValueError("its records overlap in time")
            stretches = [(record * size, size, frame) for record, frame in enumerate(frames)]
            return Timeline(rate, stretches).place(path, list(samples.T))

    return Source(path, format_name, channels, load)


def _samples(path: Path, raw: Any, rows: Sequence[int], gains: Sequence[float]) -> np.ndarray:
    samples = empty_samples(path, raw.n_times, len(rows))
    block = max(BLOCK_VALUES // len(raw.ch_names), 1)
    for start in range(0, len(samples), block):
        stop = min(start + block, len(samples))
        samples[start:stop] = raw.get_data(list(rows), start, stop, verbose="critical").T * gains
    rate, joins = raw.info["sfreq"], 0
    for note in raw.annotations:
        start = round((note["onset"] - raw.first_time) * rate)
        if note["description"].upper() == "BAD_ACQ_SKIP":
            samples[start : start + round(note["duration"] * rate)] = np.nan
        elif note["description"].startswith(("New Segment", "EDGE boundary")) and 0 < start < len(samples):
            samples[start] = np.nan
            joins += 1
    if joins:
        notice(
            f"{path}: was paused or joined in {joins} places. "
            "Each is a gap of one frame, whatever its length."
        )
    return samples


def _with_bids_channels(source: Source) -> Source:
    """Take each channel's type and status from the data set's table, if there is one."""
    table = source.path.with_name(source.path.name.rsplit("_", 1)[0] + "_channels.tsv")
    if not table.is_file():
        return source
    with library_reading(table, "a BIDS table of channels"), open_text(table) as stream:
        rows = {row["name"]: row for row in csv.DictReader(stream, delimiter="\t", restval="")}
    channels = []
    for channel in source.channels:
        row = {key: value for key, value in rows.get(channel.name, {}).items() if value != "n/a"}
        kind, unit = row.get("type", channel.kind).lower(), channel.unit or row.get("units", "")
        channels.append(replace(channel, kind=kind, unit=unit, bad=channel.bad or row.get("status") == "bad"))
    return replace(
        source, format=f"BIDS, {source.format}", channels=channels, companions=[*source.companions, table]
    )
