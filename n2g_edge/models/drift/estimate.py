"""Parting a recording's change of spectrum into drift, and more or less movement than in training.

Each band's mean log power is the baseline's, plus its slope times the change of the mean label, plus drift.
Drift is a priori a gain and a tilt for each lead, and a change of each band alone. The typical sizes of the
last two are unknown. The mean label is unknown too, and three things bear on it: the pattern over the bands,
how much the signal swings between rest and movement, and a prior that favours training's own mix.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, special, stats

from n2g_edge.model_file import Baseline
from n2g_edge.models.block_spectra import BlockSpectra, band_centres, decoded_bands

# Prior deviations of drift, in octaves of power. The tilt's is for each octave of frequency.
_GAIN_OCTAVES, _TILT_OCTAVES, _BAND_OCTAVES = 3.0, (0.1, 0.5), (0.05, 0.1, 0.2, 0.4, 0.8)
# The prior of the mean label, on a scale from rest to peak: near training's, or else anywhere.
_MIX_DEVIATION, _ANY_MIX_SHARE = 0.12, 0.2
# Neighbouring blocks are alike, so this many count as one.
_BLOCKS_A_SAMPLE = 2.0
# How far the variance of the swings differs between days of one mix, as a natural logarithm.
_SWING_DEVIATION = 0.35
_LEVELS = 41


@dataclass(frozen=True, eq=False)
class DriftEstimate:
    """octaves: leads x bands of log2 power, now less then, at equal movement.

    expected: leads x bands of log2 power that training would show at that movement.
    activity: the recording's mean label, where 0 is training's rest and 1 its peak.
    activity_deviation: the posterior standard deviation of that.
    """

    octaves: np.ndarray
    expected: np.ndarray
    activity: float
    activity_deviation: float


def estimate_drift(baseline: Baseline, spectra: BlockSpectra, at_rest: bool) -> DriftEstimate:
    """Return the posterior mean of the drift. With `at_rest`, the mean label is known."""
    decoded, span = decoded_bands(spectra.rate_hz), max(baseline.peak_label - baseline.rest_label, 1e-6)
    usual = (baseline.mean_label - baseline.rest_label) / span
    levels = np.zeros(1) if at_rest else np.linspace(0, 1, _LEVELS)
    changes = (
        spectra.bands.mean(axis=0)
        - baseline.bands
        - np.multiply.outer(levels - usual, span * baseline.slopes)
    )
    observed = changes[..., decoded].reshape(len(levels), -1)
    samples = np.array([len(spectra.bands), baseline.blocks]) / _BLOCKS_A_SAMPLE
    noise = baseline.covariance * np.sum(1 / samples)
    priors = [
        _drift_covariance(spectra.rate_hz, len(baseline.bands), *sizes)
        for sizes in product(_TILT_OCTAVES, _BAND_OCTAVES)
    ]
    scores = np.array([stats.multivariate_normal(cov=prior + noise).logpdf(observed) for prior in priors])
    mix = (1 - _ANY_MIX_SHARE) * stats.norm.pdf(levels, usual, _MIX_DEVIATION) + _ANY_MIX_SHARE
    swings = _swing_likelihood(baseline, spectra, levels, usual)
    posterior = special.softmax(scores.reshape(len(priors), -1) + np.log(mix) + swings)
    by_level = posterior.sum(axis=0)
    octaves = np.tensordot(by_level, changes, 1)
    expected = spectra.bands.mean(axis=0) - octaves
    means = [
        prior @ linalg.solve(prior + noise, weights @ observed)
        for prior, weights in zip(priors, posterior, strict=True)
    ]
    octaves[:, decoded] = np.sum(means, axis=0).reshape(len(octaves), -1)
    activity = float(by_level @ levels)
    return DriftEstimate(octaves, expected, activity, float(np.sqrt(by_level @ (levels - activity) ** 2)))


def gain_and_tilt(rate_hz: float) -> np.ndarray:
    """Return decoded bands x 2: what one octave of gain, and one of tilt, add to each."""
    centres = np.log2(band_centres(rate_hz)[decoded_bands(rate_hz)])
    return np.column_stack([np.ones(len(centres)), centres - centres.mean()])


def _drift_covariance(rate_hz: float, leads: int, tilt_octaves: float, band_octaves: float) -> np.ndarray:
    shapes = gain_and_tilt(rate_hz) * [_GAIN_OCTAVES, tilt_octaves]
    return np.kron(np.eye(leads), shapes @ shapes.T + band_octaves**2 * np.eye(len(shapes)))


def _swing_likelihood(
    baseline: Baseline, spectra: BlockSpectra, levels: np.ndarray, usual: float
) -> np.ndarray:
    """Return the log likelihood of each mean label, given the variance of a linear reading of the label.

    That variance owes nothing to drift. It is least when the recording is all rest or all movement.
    """
    decoded = decoded_bands(spectra.rate_hz)
    slopes = baseline.slopes[:, decoded].ravel()
    weights = linalg.solve(baseline.covariance, slopes)
    separation = slopes @ weights
    if separation < 1e-6:
        return np.zeros(len(levels))
    readings = spectra.bands[..., decoded].reshape(len(spectra.bands), -1) @ weights / separation
    mixed = baseline.label_variance * levels * (1 - levels) / max(usual * (1 - usual), 0.05)
    deviation = np.sqrt(_SWING_DEVIATION**2 + 2 * _BLOCKS_A_SAMPLE / len(readings))
    return stats.norm.logpdf(np.log(readings.var() + 1e-9), np.log(mixed + 1 / separation), deviation)
