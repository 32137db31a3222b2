"""Reading the chosen channels of a recording in any format, with voltages in microvolts."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from n2g_edge.data.io.channels import GIVE_CHANNELS, Pick, default_leads, matching_leads, name_of, named
from n2g_edge.data.io.formats import reader_for
from n2g_edge.data.io.names import MICROVOLTS_IN, distinct, known_unit, listing
from n2g_edge.data.io.source import RATE_TOLERANCE, Request, Source, empty_samples, refuse_too_many
from n2g_edge.data.signal.recording import LEAD_RATES, MICROVOLTS, Recording, is_lead_rate, same_rate
from n2g_edge.errors import InputError, suggest
from n2g_edge.files import refuse_onnx
from n2g_edge.progress import notice

ANY_RATE_HZ = (0.01, 1e6)
GIVE_UNIT = "--unit (in a study: unit)"


def read_recording(
    path: str | Path,
    *,
    channels: str | Sequence[str] | None = None,
    sample_rate: float | None = None,
    run: int | None = None,
    unit: str | None = None,
) -> Recording:
    """Read the named channels, or else the ones that look like leads."""
    source = open_recording(Path(path), Request(sample_rate, run))
    return load_leads(source, named(source, channels) if channels else default_leads(source), unit)


def read_for_model(
    path: str | Path,
    model_channels: Sequence[str],
    model_rate_hz: float,
    *,
    channels: str | Sequence[str] | None = None,
    sample_rate: float | None = None,
    run: int | None = None,
    unit: str | None = None,
) -> Recording:
    """Read the leads that a model takes, in its order and at its rate."""
    source = open_recording(Path(path), Request(sample_rate, run))
    picks = named(source, channels) if channels else matching_leads(source, model_channels)
    if len(picks) != len(model_channels):
        raise InputError(
            f"{path}: {len(picks)} chosen with --channels, but the model takes {len(model_channels)} "
            f"({listing(model_channels)}). Name one channel for each."
        )
    recording = load_leads(source, picks, unit)
    del source  # a long table's columns need not outlive the copy
    return at_rate(Path(path), recording, model_rate_hz, "the model's")


def open_recording(path: Path, request: Request) -> Source:
    """List a file's channels and runs."""
    if request.sample_rate is not None and not ANY_RATE_HZ[0] <= request.sample_rate <= ANY_RATE_HZ[1]:
        raise InputError(f"{path}: {request.sample_rate:g} is no sample rate. Give it in hertz, as in 250.")
    refuse_onnx(path)
    with reading(path):
        source = reader_for(path)(path, request)
    return replace(source, request=request)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Check that there is something to read at `path`, and explain the system's refusals."""
    try:
        if not path.exists():
            nearby = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, nearby[:1000])
            raise InputError(f"{path}: no such file. {hint if hint.startswith('Did') else 'Check the path.'}")
        if not path.is_dir() and not (path.is_file() and path.stat().st_size):
            raise InputError(f"{path}: is empty, or not an ordinary file. Export or copy it again.")
        # Absurd values overflow to infinity, which then becomes a gap.
        with np.errstate(all="ignore"):
            yield
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot read: {error.strerror or error}. "
            "Check the path and its permissions."
        ) from error


def load_channels(source: Source, picks: Sequence[Pick]) -> Recording:
    """Load channels of any kind. Stated voltages become microvolts, and the rest keep their units."""
    indices = list(dict.fromkeys(index for pick in picks for index in pick if index is not None))
    channels = [source.channels[index] for index in indices]
    for channel in channels:
        if channel.problem:
            raise InputError(f"{source.path}: {channel.problem}")
        if channel.clock != channels[0].clock:
            raise InputError(
                f"{source.path}: {channels[0].name} and {channel.name} differ in rate or length. "
                f"Choose channels that were sampled together with {GIVE_CHANNELS}."
            )
    with reading(source.path):
        samples, rate, clock_start_s = source.load(indices)
        _check_signals(source, samples, rate)
        units = {}
        for index, channel, column in zip(indices, channels, samples.T, strict=True):
            symbol = known_unit(channel.unit) or channel.unit
            units[index] = MICROVOLTS if symbol in MICROVOLTS_IN else symbol
            column *= MICROVOLTS_IN.get(symbol, 1)
        if list(picks) != [Pick(index) for index in indices]:
            samples = _combine(source, picks, dict(zip(indices, samples.T, strict=True)))
        for column in samples.T:
            # Squares and sums of anything larger would overflow, and no instrument measures it.
            column[(column > 1e15) | (column < -1e15)] = np.nan
    return Recording(
        samples,
        float(rate),
        tuple(distinct(name_of(source, pick) for pick in picks)),
        tuple(units[pick.plus] for pick in picks),
        tuple(source.channels[pick.plus].kind for pick in picks),
        clock_start_s,
    )


def load_leads(source: Source, picks: Sequence[Pick], unit: str | None) -> Recording:
    """Load channels that a decoder will take."""
    recording = load_channels(source, picks)
    if not is_lead_rate(recording.sample_rate_hz):
        raise InputError(
            f"{source.path}: its rate, {recording.sample_rate_hz:g} Hz, is outside the {LEAD_RATES} that "
            "leads may have. Check that this is the LFP file, and its time unit or --sample-rate."
        )
    if recording.missing().all():
        raise InputError(
            f"{source.path}: no frame has a value for each of {listing(recording.channels)}. "
            f"Leave out the empty channel with {GIVE_CHANNELS}."
        )
    return in_microvolts(source.path, recording, unit)


def in_microvolts(path: Path, leads: Recording, unit: str | None) -> Recording:
    """Scale, in place, the leads whose unit the file omits, or gives as something like 'a.u.'."""
    symbol = known_unit(unit or MICROVOLTS) or ""
    if symbol not in MICROVOLTS_IN:
        raise InputError(f"{path}: '{unit}' is not a unit of voltage. Give V, mV, uV or nV.")
    unstated = [index for index, stated in enumerate(leads.units) if not known_unit(stated)]
    for index in unstated:
        leads.samples[:, index] *= MICROVOLTS_IN[symbol]
    if unit and not unstated:
        notice(f"{path}: states the unit of its leads, so '{unit}' is not applied.")
    elif unstated and not unit:
        glimpse = np.abs(leads.samples[:: 1 + len(leads.samples) // 10_000, unstated])
        size = float(np.median(glimpse[glimpse > 0])) if (glimpse > 0).any() else 1.0
        doubt = f", but their typical size, {size:.2g}, suggests {'V' if size < 2e-4 else 'mV'}"
        notice(
            f"{path}: states no unit of voltage for {listing(leads.channels[index] for index in unstated)}. "
            f"Taking microvolts{doubt if size < 0.1 else ''}. Give another with {GIVE_UNIT}."
        )
    return replace(leads, units=tuple(known_unit(stated) or MICROVOLTS for stated in leads.units))


def at_rate(path: Path, recording: Recording, rate_hz: float, whose: str) -> Recording:
    if not same_rate(recording.sample_rate_hz, rate_hz):
        refuse_too_many(path, recording.samples.size * rate_hz / recording.sample_rate_hz)
        notice(f"{path}: resampling from {recording.sample_rate_hz:g} Hz to {whose} {rate_hz:g} Hz.")
    return recording.resampled(rate_hz)


def _check_signals(source: Source, samples: np.ndarray, rate: float) -> None:
    if not len(samples):
        raise InputError(f"{source.path}: holds no samples. Export it again.")
    if not ANY_RATE_HZ[0] <= rate <= ANY_RATE_HZ[1]:
        raise InputError(f"{source.path}: gives an impossible sample rate, {rate:g} Hz. Export it again.")
    stated, run = source.request
    if run not in (None, source.run):
        raise InputError(f"{source.path}: has no run {run}: it holds one recording. Leave the run out.")
    if stated and not math.isclose(stated, rate, rel_tol=RATE_TOLERANCE):
        raise InputError(
            f"{source.path}: its own rate is {rate:g} Hz, but {stated:g} Hz was given. "
            "Leave the rate out: it is for files that state none, and does not resample."
        )


def _combine(source: Source, picks: Sequence[Pick], columns: dict[int, np.ndarray]) -> np.ndarray:
    combined = empty_samples(source.path, len(columns[picks[0].plus]), len(picks))
    for pick, column in zip(picks, combined.T, strict=True):
        column[:] = columns[pick.plus]
        if pick.minus is not None:
            column -= columns[pick.minus]
    return combined
