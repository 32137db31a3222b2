"""What a patient adds to a clean signal, imitated: for training against it, and for stress tests."""

import numpy as np
from scipy import fft, signal

TILT_PIVOT_HZ = 20.0
_TILT_FROM_HZ = 2.0
_CURRENT_STEP_S = 15.0


def tone(frames: int, rate_hz: float, hz: float, harmonics: int, rng: np.random.Generator) -> np.ndarray:
    """Return harmonics of amplitude 1, 1/2, 1/3 and so on, sampled with no anti-alias filter."""
    phase = 2 * np.pi * hz * np.arange(frames) / rate_hz
    return np.sum(
        [np.sin(k * phase + rng.uniform(0, 2 * np.pi)) / k for k in range(1, harmonics + 1)], axis=0
    )


def stimulation(frames: int, rate_hz: float, hz: float, rng: np.random.Generator) -> np.ndarray:
    """Return a fundamental and four harmonics, whose current steps between 0.3 and 1."""
    steps = (np.arange(frames) / rate_hz / _CURRENT_STEP_S).astype(int)
    return np.r_[1, rng.uniform(0.3, 1, steps[-1])][steps] * tone(frames, rate_hz, hz, 5, rng)


def heartbeat(frames: int, rate_hz: float, rng: np.random.Generator) -> np.ndarray:
    """Return beats that peak near 1 or -1, of a random shape, at 50 to 110 a minute."""
    time_s, width_s = np.arange(round(0.7 * rate_hz)) / rate_hz - 0.2, 0.006 * 3.7 ** rng.random()
    # The P, Q, R, S and T waves.
    centres_s, widths_s = [-0.16, -2.5 * width_s, 0, 2.5 * width_s, 0.25], [0.025, *[width_s] * 3, 0.045]
    heights = rng.uniform([0, -0.3, 1, -0.8, 0], [0.15, 0, 1, 0, 0.35])
    beat = np.exp(-0.5 * ((time_s[:, None] - centres_s) / widths_s) ** 2) @ heights
    period = rate_hz * 60 / rng.uniform(50, 110)
    places = np.cumsum(period * rng.normal(1, 0.04, int(1.2 * frames / period) + 3)) - rng.uniform(0, period)
    inside = places[(places >= 0) & (places < frames)].astype(int)
    pulses = np.zeros(frames)
    pulses[inside] = rng.choice([-1, 1]) * rng.normal(1, 0.08, len(inside))
    return signal.oaconvolve(pulses, beat / np.abs(beat).max())[:frames]


def tilt_octaves(hz: np.ndarray) -> np.ndarray:
    """Return the change in log2 power at each frequency when the aperiodic exponent rises by 1."""
    return -np.log2(np.maximum(hz, _TILT_FROM_HZ) / TILT_PIVOT_HZ)


def tilted(samples: np.ndarray, rate_hz: float, exponent: float) -> np.ndarray:
    """Steepen the spectrum of frames x leads by `exponent`, keeping their means."""
    mean, size = samples.mean(axis=0, dtype=np.float64), fft.next_fast_len(len(samples), real=True)
    gains = 2 ** (exponent / 2 * tilt_octaves(fft.rfftfreq(size, 1 / rate_hz)))
    return (
        fft.irfft(fft.rfft(samples - mean, size, axis=0) * gains[:, None], size, axis=0)[: len(samples)]
        + mean
    )
