"""Filtering a labelled visit so that it has the spectrum of other visits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from n2g_edge.data.study.study import Visit
from n2g_edge.models.block_spectra import band_centres
from n2g_edge.models.drift.baseline import measure_baseline

# More than this is a fault of the lead, which no filter mends.
_MOST_OCTAVES = 8.0


def without_drift(visit: Visit, training: Sequence[Visit]) -> Visit:
    """Return the visit with the band powers that the training visits show at its own mean label.

    It is returned as it is if either has too little labelled signal to measure.
    """
    trained, observed = measure_baseline(training, visit), measure_baseline([visit], visit)
    if trained is None or observed is None:
        return visit
    expected = trained.bands + (observed.mean_label - trained.mean_label) * trained.slopes
    return reshape_spectrum(visit, (expected - observed.bands).clip(-_MOST_OCTAVES, _MOST_OCTAVES))


def reshape_spectrum(visit: Visit, octaves: np.ndarray) -> Visit:
    """Return the visit with leads x bands of octaves added to its power, by a zero-phase filter."""
    rate, samples = visit.lfp.sample_rate_hz, visit.lfp.samples.copy()
    for run in visit.lfp.segments():
        size = fft.next_fast_len(run.stop - run.start + round(rate))
        log_frequencies = np.log2(np.maximum(fft.rfftfreq(size, 1 / rate), 1)), np.log2(band_centres(rate))
        gains = np.exp2(np.array([np.interp(*log_frequencies, lead) for lead in octaves]).T / 2)
        centred = samples[run] - samples[run].mean(axis=0)
        samples[run] = fft.irfft(fft.rfft(centred, size, axis=0) * gains, size, axis=0)[: len(centred)]
    return replace(visit, lfp=replace(visit.lfp, samples=samples))
