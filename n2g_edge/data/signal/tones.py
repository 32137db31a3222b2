"""Stimulation and mains: where their harmonics land at a sample rate, and finding them in a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.signal.spectra import LineSpectrum

STIMULATION_HARMONICS, MAINS_HARMONICS = 8, 3
# How far from the stated frequency a notch holds, as a share of it.
STIMULATION_TOLERANCE, MAINS_TOLERANCE = 5e-4, 2e-3
STIMULATION_RANGE_HZ = (55.0, 250.0)
_USUAL_STIMULATION_HZ = 130.0
_SEARCHED_SHARE = 0.01
_PROMINENT = 30.0
_CONFUSED_HARMONICS, _LINE_SKIRT_HZ, _WANDER_HZ = 5, 0.6, 0.15


class Line(NamedTuple):
    """One harmonic of a tone, as a spectral line at some sample rate.

    Attributes:
        source: "stimulation" or "mains".
        harmonic: its number, where 1 is the fundamental.
        hz: its frequency after aliasing, in Hz from 0 to the Nyquist frequency.
        spread_hz: how far it may lie from `hz`, in Hz, given the tolerance of the tone's frequency.
    """

    source: str
    harmonic: int
    hz: float
    spread_hz: float


@dataclass(frozen=True)
class Tones:
    """The periodic interference in a recording.

    Attributes:
        stimulation_hz: the stimulator's pulse rate in Hz, or None if there is none.
        mains_hz: the mains frequency in Hz, or None if there is no hum.
    """

    stimulation_hz: float | None = None
    mains_hz: float | None = None

    def lines(
        self, rate_hz: float, harmonics: tuple[int, int] = (STIMULATION_HARMONICS, MAINS_HARMONICS)
    ) -> list[Line]:
        """Work out where the harmonics alias to.

        Args:
            rate_hz: the sample rate in Hz.
            harmonics: how many to list of the stimulation, and of the mains. Default: those that get notches.

        Returns:
            The stimulation's lines and then the mains', each from the fundamental up.
        """
        sources = (
            ("stimulation", self.stimulation_hz, harmonics[0], STIMULATION_TOLERANCE),
            ("mains", self.mains_hz, harmonics[1], MAINS_TOLERANCE),
        )
        return [
            Line(source, harmonic, float(alias(harmonic * hz, rate_hz)), harmonic * hz * tolerance)
            for source, hz, count, tolerance in sources
            if hz
            for harmonic in range(1, count + 1)
        ]

    def refine_from(self, recordings: Sequence[Recording]) -> "Tones":
        """Measure each tone's frequency on the recorder's own clock, within 1% of the stated one.

        A line that a harmonic of the other tone explains is ignored, even if the mains is not declared.

        Args:
            recordings: the recordings to search.

        Returns:
            The measured frequencies. A tone that no recording shows keeps its stated one, and so does mains
            that is within 0.2% of it.
        """
        if self == Tones():
            return self
        spectra = [spectrum for recording in recordings if (spectrum := LineSpectrum.of(recording))]
        hums = [
            _refine_frequency(spectra, hz, 1) for hz in ([self.mains_hz] if self.mains_hz else (50.0, 60.0))
        ]
        stimulation = self.stimulation_hz and _refine_frequency(spectra, self.stimulation_hz, 5, others=hums)
        mains = self.mains_hz and _refine_frequency(spectra, self.mains_hz, 1, others=[stimulation])
        # The mains frequency wanders, so a small difference says nothing about the recorder's clock.
        is_within_tolerance = mains and self.mains_hz and abs(mains / self.mains_hz - 1) < MAINS_TOLERANCE
        return replace(
            self,
            stimulation_hz=stimulation or self.stimulation_hz,
            mains_hz=self.mains_hz if is_within_tolerance or not mains else mains,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Cancellation:
    """How tones are removed from the signal before a model sees it.

    Attributes:
        followed: the tones that the adaptive canceller tracks.
        notched: the tones that it cannot track at this sample rate, which get notch filters instead.
        deviations_uv: each lead's 8-100 Hz standard deviation in training without its tones, in microvolts.
        levels_uv: each lead's mean absolute first difference without its tones, in microvolts.
        reach_uv: the largest sample that the ADC should be able to read, in microvolts.
        seeds: the complex amplitudes from which each lead's harmonics start, as leads x 27 x 2 Q12 integers.
        flags_sharp_pulses: whether a slowly falling series of harmonics raises a flag. Not in format 5.
        blanks_heartbeat: whether a regular heartbeat is blanked after the tones. Not in format 5.
    """

    followed: Tones
    notched: Tones
    deviations_uv: np.ndarray
    levels_uv: np.ndarray
    reach_uv: float
    seeds: np.ndarray
    flags_sharp_pulses: bool = False
    blanks_heartbeat: bool = False


def alias(hz: float | np.ndarray, rate_hz: float) -> np.ndarray:
    """Return the frequency, from 0 to the Nyquist frequency, at which `hz` appears once sampled."""
    return np.abs(hz - rate_hz * np.rint(hz / rate_hz))


def find_tones(recording: Recording) -> Tones:
    """Detect stimulation and mains. Of rates with the same aliases, take the nearest to 130 Hz."""
    spectrum = LineSpectrum.of(recording)
    if spectrum is None:
        return Tones()
    rate = spectrum.rate_hz
    heights = {
        hz: spectrum.prominence(alias(hz + np.linspace(-0.15, 0.15, 7), rate)).max() for hz in (50.0, 60.0)
    }
    mains = max(heights, key=lambda hz: heights[hz]) if max(heights.values()) > _PROMINENT / 3 else None
    hum = alias(np.arange(1, 10) * (mains or 0), rate)
    peaks = [hz for hz in spectrum.peaks(_PROMINENT) if hz > 20 and np.abs(hum - hz).min() > 0.5][:4]
    guesses = [(multiple * rate + sign * hz) for hz in peaks for multiple in range(3) for sign in (1, -1)]
    best_score, stimulation = 0.0, None
    for guess in sorted(guesses, key=lambda hz: abs(hz - _USUAL_STIMULATION_HZ)):
        if STIMULATION_RANGE_HZ[0] <= guess <= STIMULATION_RANGE_HZ[1] and (
            hz := _refine_frequency([spectrum], guess, 5, 1e-3)
        ):
            prominences = spectrum.prominence(alias(hz * np.arange(1, 6), rate))
            score = np.log(prominences[prominences > _PROMINENT]).sum()
            # A lone line below 100 Hz is as likely to be some other interference.
            if score > 1.05 * best_score and (
                (hz >= 100 and alias(hz, rate) > 55) or np.sum(prominences > _PROMINENT) > 1
            ):
                best_score, stimulation = score, hz
    # At 320 Hz, the second harmonic of 130 Hz lands on 60 Hz.
    if mains and any(abs(line.hz - mains) < 0.3 for line in Tones(stimulation).lines(rate)[:5]):
        mains = None
    return Tones(stimulation, mains)


def _refine_frequency(
    spectra: Sequence[LineSpectrum],
    hz: float,
    harmonics: int,
    share: float = _SEARCHED_SHARE,
    others: Sequence[float | None] = (),
) -> float | None:
    """Return the frequency within `share` of `hz` whose harmonics are most prominent, or None if none is.

    A frequency whose alias lands on a harmonic of any of the `others` is skipped.
    """
    # The nearest come first, to win a tie with a mirror image about the Nyquist frequency.
    offsets = np.linspace(-share, share, 2001)
    candidates_hz = hz * (1 + offsets[np.argsort(np.abs(offsets), kind="stable")])
    best_score, best_hz = 0.0, None
    for spectrum in spectra:
        heights = spectrum.prominence(
            alias(np.outer(np.arange(1, harmonics + 1), candidates_hz), spectrum.rate_hz)
        )
        scores = np.log(np.maximum(heights, 5)).sum(axis=0) * (heights[0] > _PROMINENT)
        for other in filter(None, others):
            multiples = np.arange(2, _CONFUSED_HARMONICS + 1)[:, None]
            distances = np.abs(
                alias(candidates_hz, spectrum.rate_hz) - alias(multiples * other, spectrum.rate_hz)
            )
            scores *= (distances > _LINE_SKIRT_HZ + multiples * _WANDER_HZ).all(axis=0)
        if scores.max() > best_score:
            best_score, best_hz = scores.max(), round(float(candidates_hz[np.argmax(scores.round(6))]), 3)
    return best_hz
