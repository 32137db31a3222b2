"""Imitated stimulation, mains and heartbeat, for benchmarks and tests. The package's own are not used.

Each function returns frames x leads, in 8-100 Hz deviations of the lead.
"""

from collections.abc import Callable

import numpy as np
from scipy import signal

HARMONICS = np.arange(1.0, 21)
# The three harmonics of the real artefact in PyPARRM's recording, over its STN lead's deviation.
REAL_SHAPE = (100, 104, 104)

Course = Callable[[np.ndarray], np.ndarray]


def deviations(samples: np.ndarray, rate: float) -> np.ndarray:
    band_pass = signal.butter(4, (8, min(100, 0.45 * rate)), "bandpass", output="sos", fs=rate)
    return signal.sosfilt(band_pass, samples - samples.mean(axis=0), axis=0).std(axis=0)


def steady(time_s: np.ndarray) -> np.ndarray:
    return np.ones(len(time_s))


def stepped(*currents: float, every_s: float) -> Course:
    # The changes fall within a step of the model, not between two.
    return lambda time_s: np.array(currents)[((time_s + 0.037) // every_s).astype(int) % len(currents)]


def ramped(least: float, ramp_s: float, rest_s: float) -> Course:
    """Return a current that rests at 1, ramps down to `least`, rests there, and ramps up again."""
    corners = np.cumsum([0, rest_s, ramp_s, rest_s, ramp_s])
    return lambda time_s: np.interp(time_s % corners[-1], corners, [1, 1, least, least, 1])


def wander(time_s: np.ndarray, most_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Return a frequency's offset, which moves in straight lines between random values 8 s apart."""
    corners = np.arange(0, time_s[-1] + 8, 8)
    return np.interp(time_s, corners, rng.uniform(-most_hz, most_hz, len(corners)))


def tone(
    shape: tuple[int, int],
    rate: float,
    hz: float,
    peaks=30 / HARMONICS[:5],
    current: Course = steady,
    wander_hz: float = 0.0,
    restart_s: float = np.inf,
    seed: int = 1,
) -> np.ndarray:
    """Each lead has phases of its own. Every `restart_s`, the stimulator's clock starts at a random phase."""
    time_s, rng = np.arange(shape[0]) / rate, np.random.default_rng(seed)
    offsets = rng.random((len(peaks), shape[1]))
    restarts = ((time_s + 0.037) // restart_s).astype(int)
    turns = hz * time_s + np.cumsum(wander(time_s, wander_hz, rng)) / rate
    turns += np.r_[0, rng.random(restarts[-1])][restarts]
    waves = (
        peak * np.sin(2 * np.pi * (harmonic * turns[:, None] + offset))
        for harmonic, (peak, offset) in enumerate(zip(peaks, offsets, strict=True), 1)
    )
    return current(time_s)[:, None] * sum(waves)


def pulses(
    shape: tuple[int, int], rate: float, hz: float, size: float, cutoff_hz: float, order: int
) -> np.ndarray:
    """Return low-passed pulses with a passive recharge of 2 ms. `size` is the fundamental's."""
    harmonics_hz = hz * np.arange(1, 200)
    recharge = 1 - 1 / (1 + 2j * np.pi * harmonics_hz * 0.002)
    amplitudes = recharge / (1 + 1j * harmonics_hz / cutoff_hz) ** order
    phasor = np.exp(2j * np.pi * hz * np.arange(shape[0]) / rate)
    wave = np.polynomial.polynomial.polyval(phasor, np.r_[0, amplitudes * size / abs(amplitudes[0])]).real
    return np.outer(wave, [1, -0.6])


def heartbeat(shape: tuple[int, int], rate: float, derivative=1, width_s=0.01, peaks=(12, -8)) -> np.ndarray:
    """The QRS complex is a derivative of a Gaussian, and a T wave follows it."""
    time_s = np.arange(-0.4, 0.4, 1 / rate)
    qrs = np.polynomial.HermiteE.basis(derivative)(time_s / width_s) * np.exp(-0.5 * (time_s / width_s) ** 2)
    beat = qrs / np.abs(qrs).max() + 0.25 * np.exp(-0.5 * ((time_s - 0.25) / 0.045) ** 2)
    return np.outer(at_each_beat(beat, shape[0], rate), peaks)


def at_each_beat(beat: np.ndarray, frames: int, rate: float) -> np.ndarray:
    """Repeat a waveform about 75 times a minute."""
    places = np.cumsum(np.random.default_rng(1).normal(0.8, 0.03, frames) * rate).astype(int)
    return signal.fftconvolve(np.isin(np.arange(frames), places), beat, "same")
