"""Finding narrow-band interference that differs between visits, so that the filters can null it."""

import numpy as np

from n2g_edge.data.signal.spectra import BROAD_BAND_HZ, LineSpectrum
from n2g_edge.training.request import FitRequest

_PROMINENT, _LEAST_GROWTH = 30.0, 10.0
_RHYTHM_WIDTH_HZ, _SAME_LINE_HZ = 3.0, 0.5
# Each null uses up many of a short filter's degrees of freedom.
_MOST_LINES = 2


def transient_lines(request: FitRequest) -> list[float]:
    """Return the frequencies of undeclared lines that training or validation holds, but not both.

    Such a line cannot carry the label. A network would meet it unprepared, or take its power for granted.
    """
    validation = LineSpectrum.of(request.validation.lfp)
    training = [spectrum for visit in request.training if (spectrum := LineSpectrum.of(visit.lfp))]
    if validation is None or not training:
        return []
    lines = _lines_only_in(validation, training)
    for spectrum in training:
        new_lines = _lines_only_in(spectrum, [validation])
        lines += [hz for hz in new_lines if all(abs(hz - known) > _SAME_LINE_HZ for known in lines)]
    return lines[:_MOST_LINES]


def _lines_only_in(spectrum: LineSpectrum, others: list[LineSpectrum]) -> list[float]:
    around = np.linspace(-_RHYTHM_WIDTH_HZ, _RHYTHM_WIDTH_HZ, 301)
    return [
        hz
        for hz in spectrum.peaks(_PROMINENT)
        if BROAD_BAND_HZ[0] < hz < BROAD_BAND_HZ[1]
        and spectrum.prominence(np.array(hz))
        > _LEAST_GROWTH * max(other.prominence(hz + around).max() for other in others)
    ]
