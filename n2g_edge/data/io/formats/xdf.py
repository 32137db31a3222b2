"""Lab Streaming Layer's XDF, through pyxdf, which puts every stream on the recorder's clock."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from n2g_edge.data.io.source import Annotation, Request, Source, empty_samples, library_reading, refuse_larger
from n2g_edge.data.io.traces import Trace, source_of_traces
from n2g_edge.data.signal.resample import resample

MAX_FILE_BYTES = 4 << 30


def accepts(path: Path) -> bool:
    return path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")) and path.is_file()


def open_source(path: Path, request: Request) -> Source:
    import pyxdf

    refuse_larger(path, MAX_FILE_BYTES)
    traces: list[Trace] = []
    notes = []
    with library_reading(path, "XDF", "pyxdf"):
        for stream in pyxdf.load_xdf(path)[0]:
            times, values = stream["time_stamps"], stream["time_series"]
            if _field(stream["info"], "channel_format") == "string":
                notes += [
                    Annotation(float(time), 0.0, row[0]) for time, row in zip(times, values, strict=True)
                ]
            elif len(times) > 1:
                traces += _channels(path, stream["info"], times, values)
    return replace(source_of_traces(path, "XDF", traces, request), annotations=lambda: notes)


def _channels(path: Path, info: dict[str, Any], times: np.ndarray, values: np.ndarray) -> Iterator[Trace]:
    stream, listed = _field(info, "name") or "stream", _field(_field(info, "desc"), "channels")
    described = (listed or {}).get("channel", [])
    segments = [slice(first, last + 1) for first, last in info.get("segments") or []]
    longest = times[max(segments, key=lambda part: part.stop - part.start, default=slice(0))]
    rate, nominal = None, float(_field(info, "nominal_srate") or 0)
    if nominal and len(longest) > 1:
        rate = _rate_of(longest)
        # The nominal rate stands if it keeps within half a sample of the clock throughout.
        rate = nominal if abs(rate - nominal) * (times[-1] - times[0]) < 0.5 else round(rate, 6)
    length = round((times[-1] - times[0]) * (rate or 0)) + 1
    for index, column in enumerate(values.T):
        own = described[index] if len(described) == values.shape[1] else None
        name, unit = _field(own, "label") or f"{stream}_{index + 1}", _field(own, "unit") or ""
        kind = (_field(own, "type") or _field(info, "type") or "").lower().replace("lfp", "dbs")
        if rate is None:
            yield Trace.of((stream, name), column, unit=unit, kind=kind, clock=("time_s", times))
        else:
            read = partial(_on_grid, path, column, times, segments, rate, length)
            yield Trace((stream, name), length, read, unit, kind, rate, float(times[0]))


def _rate_of(times: np.ndarray) -> float:
    return float((len(times) - 1) / (times[-1] - times[0]))


def _on_grid(
    path: Path, column: np.ndarray, times: np.ndarray, segments: list[slice], rate_hz: float, length: int
) -> np.ndarray:
    """pyxdf fits a rate to each unbroken segment. One that strays from the stream's is resampled."""
    values = empty_samples(path, length, 1)[:, 0]
    for segment in segments:
        own, first = column[segment].astype(np.float32), round((times[segment.start] - times[0]) * rate_hz)
        if abs((times[segment.stop - 1] - times[segment.start]) * rate_hz - len(own) + 1) > 1:
            own = resample(own[:, None], _rate_of(times[segment]), rate_hz)[:, 0]
        values[first : first + len(own)] = own[: length - first]
    return values


def _field(element: Any, name: str) -> Any:
    """pyxdf gives each XML child as a list, and an empty one as None."""
    return (element.get(name) or [None])[0] if isinstance(element, dict) else None
