"""Drafting a study file from a participant's recordings."""

import os.path
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import tomli_w

from n2g_edge.data.io.channels import (
    Pick,
    default_leads,
    matching_leads,
    name_of,
    named,
    site_in,
    usual_leads,
    usual_plates,
)
from n2g_edge.data.io.names import listing, words
from n2g_edge.data.io.read import load_channels, load_leads, open_recording
from n2g_edge.data.io.source import Request, Source
from n2g_edge.data.signal.bridge import suggested_limit_s
from n2g_edge.data.signal.tones import find_tones
from n2g_edge.data.study.study_file import MIN_VISITS
from n2g_edge.errors import InputError
from n2g_edge.files import refuse_overwrite, write_atomic
from n2g_edge.progress import notice, silenced
from n2g_edge.workflow.locations import default_output

CUTS = (0.0, 0.6, 0.8, 1.0)  # of a lone recording, into training, validation and test
_ROLE_WORDS = {"lfp", "force", "forces", "plate", "plates", "bertec", "neurocom", "grf", "percept", "ieeg"}
_TONE_PROMPTS = {
    "stimulation_hz": "# stimulation_hz = 130   # if the device will decode with the stimulator on\n",
    "mains_hz": "# mains_hz = 50          # or 60, if it will meet mains hum\n",
}
_HEADING = (
    "# Visits go oldest first: the last is the test, the one before it validation, the rest training.\n"
    "# Paths are relative to this file, and times are seconds from the LFP's first sample.\n"
)


@dataclass(frozen=True)
class StudyDraft:
    path: Path
    visits: list[dict[str, Any]]  # the keys written for each
    to_do: list[str]  # what the user must add or decide

    def to_json(self) -> dict[str, Any]:
        return {"path": str(self.path), "visits": self.visits, "to_do": self.to_do}


def draft_study(
    files: Sequence[str | Path],
    output: str | Path | None = None,
    *,
    name: str = "study",
    label: str | None = None,
    channels: str | Sequence[str] | None = None,
    sample_rate: float | None = None,
    run: int | None = None,
    unit: str | None = None,
    force: Sequence[str | Path] = (),
) -> StudyDraft:
    """Write a study with a visit for each LFP file, in the order given, and pair force files with them."""
    path = default_output("study", suffix=".toml") if output is None else Path(output)
    paths = list(dict.fromkeys(Path(file) for file in files if Path(file).suffix.lower() != ".toml"))
    marked = [Path(file) for file in force]
    refuse_overwrite(path, [*paths, *marked])
    if path.is_file():
        raise InputError(
            f"{path}: exists, and may hold your edits. Remove it, or choose another path with -o."
        )
    recordings, plates = _sort_files(
        [file for file in paths if file not in marked], Request(sample_rate, run)
    )
    plates += marked
    if label and plates:
        raise InputError(f"{plates[0]}: is a force file, but --label names another label. Leave one out.")
    shared = {"sample_rate": sample_rate, "unit": unit}
    visits: list[dict[str, Any]] = []
    tones: dict[str, float] = {}
    bridge_s, sites = 0.0, list[str]()
    for source, paired in zip(recordings, _pair(recordings, plates), strict=True):
        labels = [pick.plus for pick in named(source, label)] if label else []
        if channels:
            picks = named(source, channels)
        else:
            picks = (
                matching_leads(source, visits[0]["channels"], labels, sites)
                if visits
                else default_leads(source, labels)
            )
        leads = load_leads(source, picks, unit)
        bridge_s, sites = (
            max(bridge_s, suggested_limit_s(leads) or 0),
            sites or [site_in(source, pick) for pick in picks],
        )
        tones = {key: hz for key, hz in asdict(find_tones(leads)).items() if hz} | tones
        visit: dict[str, Any] = {
            "lfp": _relative(source.path, path),
            "channels": [name_of(source, pick) for pick in picks],
            **shared,
        }
        visit["run"] = source.run if len(source.runs) > 1 else None
        visit |= {"label": label} if label else _label_keys(source, paired, visit["channels"], path)
        if paired and not label:
            _notice_lengths(paired, leads.duration_s)
        visit = {key: value for key, value in visit.items() if value is not None}
        visits += [visit] if len(recordings) > 1 else _cut(source.path, visit, leads.duration_s)
    to_do = _to_do(visits)
    for key, hz in tones.items():
        notice(f"A recording shows a tone, so the study has {key} = {hz:g}.")
    prompts = "".join(prompt for key, prompt in _TONE_PROMPTS.items() if key not in tones)
    if bridge_s:
        prompts += f"# bridge_gaps = {bridge_s:g}      # fills the short gaps that cut these recordings up\n"
        to_do.append(
            f"Short gaps cut the recordings up. To train across them, set bridge_gaps = {bridge_s:g}."
        )
    tables = (f"\n[[visit]]\n{_visit_text(visit)}" for visit in visits)
    write_atomic(path, _HEADING + tomli_w.dumps({"name": name, **tones}) + prompts + "".join(tables))
    return StudyDraft(path, visits, to_do)


def _sort_files(paths: list[Path], request: Request) -> tuple[list[Source], list[Path]]:
    """Part the recordings from the force files. A header and its data file are one recording."""
    recordings: list[Source] = []
    plates: list[Path] = []
    for path in paths:
        if any(path in source.files for source in recordings):
            continue
        source = _opened(path, request)
        # Two unnamed columns may be plates or leads; then only the file's name tells.
        unnamed = [channel.name for channel in source.channels] == ["ch1", "ch2"]
        if (usual_plates(source) and not usual_leads(source)) or (unnamed and "force" in path.stem.lower()):
            plates.append(path)
        else:
            recordings.append(source)
    if not recordings:
        raise InputError("None of the files holds LFP. Give each visit's recording, with any force files.")
    return recordings, plates


def _opened(path: Path, request: Request) -> Source:
    """The options are the LFP's, so a force file that they do not suit is opened without them."""
    try:
        return open_recording(path, request)
    except InputError as error:
        with suppress(InputError):
            if usual_plates(source := open_recording(path, Request())) and not usual_leads(source):
                return source
        raise error


def _pair(recordings: list[Source], plates: list[Path]) -> list[Path | None]:
    def key(path: Path) -> tuple[Path, list[str]]:
        return path.parent, [word for word in words(path.stem) if word not in _ROLE_WORDS]

    by_name = [[plate for plate in plates if key(plate) == key(source.path)] for source in recordings]
    matched = [found[0] if len(found) == 1 else None for found in by_name]
    unmatched = [plate for plate in plates if plate not in matched]
    if unmatched and len(plates) == len(recordings) and not any(matched):
        notice("The force files' names do not match the recordings', so they are paired in the order given.")
        return list(plates)
    if unmatched:
        notice(
            f"No recording's name matches {listing(map(str, unmatched))}. Add each to its visit as 'force'."
        )
    return matched


def _label_keys(source: Source, force: Path | None, leads: list[str], study: Path) -> dict[str, Any]:
    if force or usual_plates(source):
        return {"force": _relative(force or source.path, study)}
    others = [
        channel.name
        for channel in source.channels
        if not channel.problem and not any(channel.name in lead for lead in leads)
    ]
    if len(others) == 1 and len(usual_leads(source)) < len(source.channels):
        notice(f"{source.path}: taking its one other channel, {others[0]}, as the label.")
        return {"label": others[0]}
    return {}


def _notice_lengths(force: Path, lfp_s: float) -> None:
    """A force file that needs a key of its own is left for the study to explain."""
    try:
        with silenced():
            source = open_recording(force, Request())
            force_s = load_channels(source, usual_plates(source) or [Pick(0)]).duration_s
    except InputError:
        return
    notice(f"{force}: lasts {force_s:.6g} s and its LFP {lfp_s:.6g} s. They are assumed to start together.")


def _cut(path: Path, visit: dict[str, Any], duration_s: float) -> list[dict[str, Any]]:
    notice(f"{path}: cutting this one recording 60:20:20. Scores within a recording flatter a decoder.")
    times = [round(share * duration_s, 2) for share in CUTS]
    return [{**visit, "start": start, "stop": stop} for start, stop in pairwise(times)]


def _to_do(visits: list[dict[str, Any]]) -> list[str]:
    to_do = []
    if bare := [str(number) for number, visit in enumerate(visits, 1) if not {"force", "label"} & set(visit)]:
        to_do.append(f"Add 'force' or 'label' to visit {listing(bare)}.")
    if apart := [str(number) for number, visit in enumerate(visits, 1) if _has_two_clocks(visit)]:
        to_do.append(
            f"Add 'sync' or 'force_offset' to visit {listing(apart)}. Until then the two devices are "
            "assumed to have started together; force_offset = 0 says that they did."
        )
    if len(visits) < MIN_VISITS:
        to_do.append("Add a third visit, or cut one in two with 'start' and 'stop'.")
    return to_do


def _has_two_clocks(visit: dict[str, Any]) -> bool:
    return visit.get("force", visit["lfp"]) != visit["lfp"]


def _visit_text(visit: dict[str, Any]) -> str:
    prompt = '# force = "plates.csv"   # or: label = "a channel of the lfp file"\n'
    # Lists on one line are easier to edit.
    text = tomli_w.dumps(visit, indent=0).replace("[\n", "[").replace(",\n]", "]").replace(",\n", ", ")
    text += "# force_offset = 0   # or sync, from 'n2g-edge sync'\n" * _has_two_clocks(visit)
    return text + ("" if {"force", "label"} & set(visit) else prompt)


def _relative(file: Path, study: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, study.parent.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return file.resolve().as_posix()
