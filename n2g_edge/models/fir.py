"""FIR filters that read the ADC directly, and so must reject its offset, drift and tones themselves."""

import numpy as np
from scipy import linalg, signal

from n2g_edge.models.front_end import FrontEnd

# The variances of what a filter should not pass, in units of the lead's 8-100 Hz variance.
_DRIFT, _OUT_OF_BAND = 10.0, 0.1
_DRIFT_BELOW_HZ = 3.0
# White noise of this variance gives the sentinel a power of 1, which leaves room above for a stimulator.
_SENTINEL_NOISE = 0.3
# The nulls are designed for this many times a tone's power, since training wears them away.
_TONE_MARGIN = 3.0
# A sentinel may take any of these instead, if the declared tones then no more than double its power.
_SENTINEL_MARGINS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
# The power that an empty band is taken to have. The monitor's bound never comes near it.
_EMPTY_SENTINEL = 0.005
_MEASURED_S, _MEDIAN_SQUARE = 120.0, 0.455  # of Gaussian noise with a variance of 1


def band_pass(low_hz: float, high_hz: float, rate_hz: float, taps: int) -> np.ndarray:
    """Return a windowed filter of unit length that passes no offset."""
    weights = signal.firwin(taps, (low_hz, high_hz), pass_zero=False, window="hann", fs=rate_hz)
    window = signal.windows.hann(taps)
    weights -= window * weights.sum() / window.sum()
    return weights / np.linalg.norm(weights)


def sentinel_edge_hz(rate_hz: float) -> float:
    return min(95.0, 0.3 * rate_hz)


def sentinel(front: FrontEnd, taps: int, tone_margin: float = _TONE_MARGIN) -> np.ndarray:
    """Return a filter for what lies above the brain's rhythms, for a lead whose deviation is 1.

    A broken lead and an undeclared stimulator both show there.
    """
    rate, edge = front.sample_rate_hz, sentinel_edge_hz(front.sample_rate_hz)
    unwanted = _tones_and_drift(front, taps, tone_margin) + _band(0, 0.7 * edge, rate, taps)
    keeping = _estimator(_OUT_OF_BAND * np.eye(taps), unwanted) if front.direct else np.eye(taps)
    weights = band_pass(edge, 0.49 * rate, rate, taps) @ keeping
    return weights / np.linalg.norm(weights) / np.sqrt(_SENTINEL_NOISE)


def direct_sentinels(front: FrontEnd, taps: int, samples: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Return leads x taps for frames x leads: the sentinel with the narrowest nulls that each lead allows.

    A stimulator just past its tolerance leaks into the features, and must show in the sentinel as soon.
    """
    *narrower, widest = (sentinel(front, taps, margin) for margin in _SENTINEL_MARGINS)
    leaks = [(weights, _leak(front, weights)) for weights in narrower]

    def chosen(lead: np.ndarray) -> np.ndarray:
        allowed = 2 * max(_usual_power(widest, lead), _EMPTY_SENTINEL)
        return next((own for own, leak in leaks if _usual_power(own, lead) + leak <= allowed), widest)

    measured = samples[: round(_MEASURED_S * front.sample_rate_hz)].T / deviations[:, None]
    return np.array([chosen(lead - lead[0]) for lead in measured]) / deviations[:, None]


def _usual_power(weights: np.ndarray, lead: np.ndarray) -> float:
    return float(np.median(signal.lfilter(weights, 1, lead) ** 2)) / _MEDIAN_SQUARE


def _leak(front: FrontEnd, weights: np.ndarray) -> float:
    """Return the power that a filter passes of the declared tones, each at the worse end of its spread."""
    rate, total = front.sample_rate_hz, 0.0
    for line in front.tones.lines(rate):
        gains = signal.freqz(weights, worN=line.hz + line.spread_hz * np.array([-1, 1]), fs=rate)[1]
        total += (line.size * np.abs(gains).max()) ** 2 / 2
    return total


def rejection(front: FrontEnd, covariance: np.ndarray) -> np.ndarray:
    """Return the matrix that turns a filter for the band-passed signal into the best one for the raw signal.

    `covariance` is the band-passed signal's. The result has nulls at the tones, at no cost in cycles.
    """
    rate, taps, (low, high) = front.sample_rate_hz, len(covariance), front.band_hz
    outside = _band(0, 0.7 * low, rate, taps) + _band(min(1.1 * high, 0.49 * rate), rate / 2, rate, taps)
    return _estimator(covariance / covariance[0, 0], _tones_and_drift(front, taps) + _OUT_OF_BAND * outside)


def _estimator(wanted: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    """Return the Wiener solution for row vectors, with each result's mean removed."""
    matrix = linalg.solve(wanted + linalg.toeplitz(unwanted), wanted, assume_a="pos").T
    return matrix - matrix.mean(axis=1, keepdims=True)


def _tones_and_drift(front: FrontEnd, taps: int, tone_margin: float = _TONE_MARGIN) -> np.ndarray:
    """Return their autocovariance, for a lead whose deviation is 1."""
    rate = front.sample_rate_hz
    total = _DRIFT * (_band(0, _DRIFT_BELOW_HZ, rate, taps) + 1e3)
    for line in front.tones.lines(rate):
        spread = _band(line.hz - line.spread_hz, line.hz + line.spread_hz, rate, taps)
        total += tone_margin * line.size**2 / 2 * spread
    return total


def _band(low_hz: float, high_hz: float, rate_hz: float, taps: int) -> np.ndarray:
    """Return the autocovariance of unit noise in a band."""
    lags_s = np.arange(taps) / rate_hz
    return np.cos(np.pi * (low_hz + high_hz) * lags_s) * np.sinc((high_hz - low_hz) * lags_s)
