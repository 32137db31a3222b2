"""Starting a network's filters as band-passes, so that a few hundred steps of training are enough."""

from itertools import pairwise

import numpy as np
import torch
from scipy import signal

from n2g_edge.models.calibration import blocks_of, ordinary_blocks
from n2g_edge.models.front_end import FrontEnd
from n2g_edge.models.network.features import FeatureExtraction

_BLOCK_STEPS = 3
_BINS = 1024
# Spectra are whitened down to this share of their peak, and no further into the stop band.
_WHITENING_FLOOR = 1e-2


def initialise(features: FeatureExtraction, front: FrontEnd, leads: np.ndarray, label: np.ndarray) -> None:
    """Set batch norm's statistics and the filters from leads x samples of training signal."""
    _, count, taps = features.filters.shape
    hz = np.fft.rfftfreq(_BINS, 1 / front.rate_hz)
    length = _BLOCK_STEPS * front.step
    # A label describes the recent past, so each block is paired with the label two blocks on.
    labels = np.roll(blocks_of(label, length)[:, -1], -2)
    waves = np.cos(2 * np.pi * np.outer(hz, np.arange(taps) - (taps - 1) / 2) / front.rate_hz)
    autocovariances, filters = [], []
    for blocks in blocks_of(leads, length):
        ordinary = ordinary_blocks(blocks)
        autocovariances.append(_autocovariance((blocks * ordinary[:, None]).ravel(), taps) / ordinary.mean())
        spread = np.flatnonzero(ordinary)[:: 1 + len(blocks) // 8192]
        spectra = np.abs(np.fft.rfft(blocks[spread] * signal.windows.hann(length), _BINS)) ** 2
        responses = _responses(hz, spectra, labels[spread], front.band_hz, count, features.divide)
        filters.append(responses @ waves * signal.windows.tukey(taps + 2)[1:-1])
    features.adapt_to(np.array(autocovariances))
    with torch.no_grad():
        features.filters.copy_(torch.from_numpy(filters / np.linalg.norm(filters, axis=-1, keepdims=True)))


def _autocovariance(samples: np.ndarray, lags: int) -> np.ndarray:
    padded = np.concatenate([samples, np.zeros(lags)])
    return np.array([padded[lag : lag + len(samples)] @ padded[: len(samples)] for lag in range(lags)]) / len(
        samples
    )


def _responses(
    hz: np.ndarray,
    spectra: np.ndarray,
    labels: np.ndarray,
    band: tuple[float, float],
    count: int,
    divide: bool,
) -> np.ndarray:
    """Return gains by frequency: where power falls with the label, where it rises, then bands."""
    mean = spectra.mean(axis=0) / spectra.mean(axis=0).max() + _WHITENING_FLOOR
    white = ((hz >= band[0] - 1) & (hz <= band[1])) / np.sqrt(mean)
    known = np.isfinite(labels)
    trend = np.zeros(len(hz))
    if known.any() and labels[known].std() > 0:
        standard = (labels[known] - labels[known].mean()) / labels[known].std()
        trend = standard @ spectra[known] / (spectra[known].sum(axis=0) + 1e-9 * spectra.sum())
    falling, rising = (white * np.sqrt(np.maximum(sign * trend, 0) + 3e-3) for sign in (-1, 1))
    numerators = count // 2 if divide else count
    edges = np.geomspace(1.2 * band[0], 0.9 * band[1], max(numerators - 1, 1))
    bands = [white * ((hz >= low - 1) & (hz <= high + 1)) for low, high in pairwise(edges)]
    divisors = [rising, falling, *[white] * len(bands)][: count - numerators]
    return np.array([falling, rising, *bands][:numerators] + divisors)
