"""C3D from motion capture, through ezc3d: analog channels, force plates, markers and events."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from n2g_edge.data.io.source import (
    Annotation,
    Request,
    Source,
    library_reading,
    optional_library,
    refuse_larger,
)
from n2g_edge.data.io.traces import Trace, source_of_traces
from n2g_edge.progress import notice

MAX_FILE_BYTES = 1 << 30
_BLOCK_BYTES = 512
_READ_S = 300
# ezc3d is native code, and a damaged file can crash it, so it runs in a process of its own.
_READER = """
import pickle, sys, ezc3d
try:
    file = ezc3d.c3d(sys.argv[1], extract_forceplat_data=True)
    plates = [(plate["force"], plate["unit_force"]) for plate in file["data"]["platform"]]
except Exception:
    file, plates = ezc3d.c3d(sys.argv[1]), None
values = {
    (group, name): field["value"]
    for group in ("ANALOG", "POINT", "EVENT")
    for name, field in file["parameters"].get(group, {}).items()
    if "value" in field
}
header = {part: dict(file["header"][part]) for part in ("points", "analogs")}
data = file["data"]
with open(sys.argv[2], "wb") as stream:
    pickle.dump((header, values, data["analogs"], data["points"], plates), stream)
"""


def accepts(path: Path) -> bool:
    return path.suffix.lower() == ".c3d" and path.is_file()


def open_source(path: Path, request: Request) -> Source:
    refuse_larger(path, MAX_FILE_BYTES)
    optional_library(path, "ezc3d")
    with library_reading(path, "C3D"):
        header, values, analogs, points, plates = _read(path)
        rate = float(header["points"]["frame_rate"])
        start_s = header["points"]["first_frame"] / rate
        timing: dict[str, Any] = {"rate_hz": float(header["analogs"]["frame_rate"]), "start_s": start_s}
        units = [*values.get(("ANALOG", "UNITS"), []), *[""] * analogs.shape[1]]
        traces = [
            Trace.of((name,), column, unit=unit, **timing)
            for name, column, unit in zip(_labels(values, "ANALOG"), analogs[0], units, strict=False)
        ]
        if plates is None:
            notice(
                f"{path}: its force plates' settings cannot be used, so only their raw channels are listed."
            )
        for number, (force, unit) in enumerate(plates or [], 1):
            traces.append(Trace.of((f"plate{number}_Fz",), force[2], unit=unit, kind="plate", **timing))
        timing |= {"rate_hz": rate, "kind": "marker", "unit": "".join(values.get(("POINT", "UNITS"), [])[:1])}
        for name, marker in zip(_labels(values, "POINT"), points[:3].swapaxes(0, 1), strict=False):
            # A marker's name may begin with the participant's.
            own = name.rpartition(":")[2]
            traces += [Trace.of((f"{own}_{axis}",), marker[at], **timing) for at, axis in enumerate("xyz")]
        notes = list(_events(values))
        _notice_truncation(path, points.shape[2] or analogs.shape[2] * rate / header["analogs"]["frame_rate"])
    return replace(source_of_traces(path, "C3D", traces, request), annotations=lambda: notes)


def _read(path: Path) -> Any:
    with path.open("rb") as stream:
        if stream.read(2)[1:] != b"P" or path.stat().st_size < 2 * _BLOCK_BYTES:
            raise ValueError("it does not begin as one")
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result")
        command = [sys.executable, "-P", "-c", _READER, str(path.resolve()), str(result)]
        done = subprocess.run(command, capture_output=True, timeout=_READ_S)
        if done.returncode:
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(last_words or "ezc3d crashed on it")
        return pickle.loads(result.read_bytes())  # our own process wrote this


def _notice_truncation(path: Path, frames: float) -> None:
    """ezc3d reads as many frames as there are, and says nothing of those that the header promised."""
    with path.open("rb") as stream:
        first, last = np.frombuffer(stream.read(10), "<u2")[3:].tolist()
        stream.seek(0)
        stream.seek((stream.read(1)[0] - 1) * _BLOCK_BYTES + 3)
        is_little_endian = stream.read(1) != b"\x56"
    if is_little_endian and frames < last - first + 1:
        notice(f"{path}: is cut short: it holds {frames:.0f} of its {last - first + 1} frames.")


def _labels(values: dict[tuple[str, str], Any], group: str) -> list[str]:
    """Past 255, they go on in LABELS2."""
    return [name for key in ("LABELS", "LABELS2", "LABELS3") for name in values.get((group, key), [])]


def _events(values: dict[tuple[str, str], Any]) -> Iterator[Annotation]:
    labels = values.get(("EVENT", "LABELS"), [])
    if labels:
        minutes, seconds = np.reshape(values["EVENT", "TIMES"], (2, -1))
        sides = values.get(("EVENT", "CONTEXTS")) or [""] * len(labels)
        for time, side, label in zip(60 * minutes + seconds, sides, labels, strict=False):
            yield Annotation(float(time), 0.0, f"{side} {label}".strip())
