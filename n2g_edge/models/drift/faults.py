"""Refusing a recording whose change is a fault. Calibrating on it would make the fault look normal."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from n2g_edge.data.signal.tones import Tones
from n2g_edge.errors import CheckError
from n2g_edge.model_file import Baseline
from n2g_edge.models.block_spectra import (
    BlockSpectra,
    band_centres,
    band_edges,
    bin_frequencies,
    decoded_bands,
    remove_lines,
)
from n2g_edge.models.drift.estimate import gain_and_tilt

_LEAST_LIVE_SHARE = 0.7
# A line's power, as a share of its lead's, may reach this, plus a multiple of what the study showed there.
NOTABLE_LINE_SHARE, _KNOWN_LINE_GROWTH = 0.3, 4.0
# More may be left of a declared tone: two harmonics that land together cannot both be followed.
_DECLARED_LINE_SHARE = 2.0
_MOST_KURTOSIS_GROWTH = 2.0
_MOST_GAIN = 12.0
# In octaves of power: the tilt for each octave of frequency, and one band beyond the gain and tilt.
_MOST_TILT, _MOST_BAND_CHANGE = 1.5, 2.5
# A lead has turned to noise if under this share is left of a clear aperiodic exponent, or of a rhythm that
# stood this many octaves above it.
_LEAST_SHARE_LEFT, _CLEAR_EXPONENT, _CLEAR_RHYTHM = 0.2, 0.3, 0.5
# A narrow rhythm, such as theta, is lost in a band's mean. It is clear if the bins in this range depart from
# the aperiodic line by this many octaves rms.
_PEAK_RANGE_HZ, _CLEAR_PEAKS = (4.0, 40.0), 0.4
_CHECK_THE_LEAD = "Check that lead and its connection, and record again."
_LOST_RHYTHMS = f"has lost the rhythms that it showed in training, as noise would. {_CHECK_THE_LEAD}"


def refuse_interference(
    baseline: Baseline, spectra: BlockSpectra, channels: Sequence[str], tones: Tones
) -> None:
    """Raise CheckError for a lead that is flat, swamped or white noise, or holds a new tone or heartbeat."""
    allowed = NOTABLE_LINE_SHARE + _KNOWN_LINE_GROWTH * ndimage.maximum_filter1d(baseline.line_shares, 3)
    for line in tones.lines(spectra.rate_hz):
        near = np.abs(bin_frequencies(spectra.rate_hz) - line.hz) < 2
        allowed[:, near] = np.maximum(allowed[:, near], _DECLARED_LINE_SHARE)
    for lead, name in enumerate(channels):
        if spectra.live_share[lead] < _LEAST_LIVE_SHARE:
            raise CheckError(
                f"lead '{name}' is flat or swamped for {1 - spectra.live_share[lead]:.0%} of the time. "
                + _CHECK_THE_LEAD
            )
        shares = spectra.line_shares[lead]
        if (new := shares * (shares > allowed[lead])).any():
            raise CheckError(
                f"lead '{name}' holds a tone at {bin_frequencies(spectra.rate_hz)[new.argmax()]:.0f} Hz, "
                f"with {new.max():.2g} times the power of its signal, that the model does not cancel. Remove "
                "its source, or declare it in the study (stimulation_hz, mains_hz) and train again."
            )
        trained, exponent = (
            _exponent(power[lead], spectra.rate_hz) for power in (baseline.spectrum, spectra.mean)
        )
        if trained > _CLEAR_EXPONENT and exponent < _LEAST_SHARE_LEFT * trained:
            raise CheckError(f"lead '{name}' has the flat spectrum of white noise. {_CHECK_THE_LEAD}")
        if spectra.kurtosis[lead] > _MOST_KURTOSIS_GROWTH * baseline.kurtosis[lead]:
            raise CheckError(
                f"lead '{name}' holds repeated spikes, such as a heartbeat's, that training did not. Remove "
                "their source, or train again with a visit that holds them."
            )


def _exponent(octaves: np.ndarray, rate_hz: float) -> float:
    """Return the aperiodic exponent from 2 to 100 Hz. Each band's median passes over lines and notches."""
    hz, count = bin_frequencies(rate_hz), np.flatnonzero(decoded_bands(rate_hz))[-1] + 1
    medians = [np.median(octaves[(hz >= low) & (hz < high)]) for low, high in band_edges(rate_hz)[:count]]
    return -float(np.polyfit(np.log2(band_centres(rate_hz)[:count]), medians, 1)[0])


def _peaks(octaves: np.ndarray, rate_hz: float) -> np.ndarray:
    """Return leads x bins of log power above the aperiodic line, with no spectral line."""
    hz = bin_frequencies(rate_hz)
    in_range = (hz >= _PEAK_RANGE_HZ[0]) & (hz <= _PEAK_RANGE_HZ[1])
    shapes, background = np.vander(np.log2(hz[in_range]), 2), remove_lines(octaves, rate_hz)[:, in_range]
    return background - background @ shapes @ np.linalg.pinv(shapes)


def refuse_broken_leads(
    baseline: Baseline, expected: np.ndarray, spectra: BlockSpectra, channels: Sequence[str]
) -> None:
    """Raise CheckError for a lead that lies further from its `expected` bands than a day can bring it."""
    for name, trained, measured in zip(channels, expected, spectra.bands.mean(axis=0), strict=True):
        if complaint := _complaint(trained, measured - trained, spectra.rate_hz):
            raise CheckError(f"lead '{name}' {complaint}")
    peaks = (_peaks(octaves, spectra.rate_hz) for octaves in (baseline.spectrum, spectra.mean))
    for name, trained, measured in zip(channels, *peaks, strict=True):
        if trained.std() > _CLEAR_PEAKS and measured @ trained < _LEAST_SHARE_LEFT * (trained @ trained):
            raise CheckError(f"lead '{name}' {_LOST_RHYTHMS}")


def _complaint(trained: np.ndarray, change: np.ndarray, rate_hz: float) -> str | None:
    decoded, shapes = decoded_bands(rate_hz), gain_and_tilt(rate_hz)
    fit = np.linalg.pinv(shapes)
    (gain, tilt), peaks = fit @ change[decoded], np.eye(len(shapes)) - shapes @ fit
    if abs(gain) > 2 * np.log2(_MOST_GAIN):
        return (
            f"is {2 ** (gain / 2):.2g} times its size in training, past the limit of {_MOST_GAIN:g} either "
            "way. Check the lead, and the recording's unit (--unit)."
        )
    rhythms = peaks @ trained[decoded]
    left = 1 + rhythms @ change[decoded] / (rhythms @ rhythms + 1e-12)
    if rhythms[1:-1].max() > _CLEAR_RHYTHM and left < _LEAST_SHARE_LEFT:
        return _LOST_RHYTHMS
    alone = np.abs(peaks @ change[decoded])
    if abs(tilt) > _MOST_TILT or alone.max() > _MOST_BAND_CHANGE:
        low, high = band_edges(rate_hz)[decoded][np.abs(change[decoded] - gain).argmax()]
        return f"has changed its spectrum too far, most of all at {low:g}-{high:g} Hz. {_CHECK_THE_LEAD}"
    return None
