"""The models of `benchmarks.stress` under other forms of each disturbance, and past what they are made for.

Nothing here shares code with the disturbances of training. Run `benchmarks.stress` first, for its models.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, signal

from benchmarks.common import in_parallel
from benchmarks.stress import RECIPES, table
from n2g_edge import load_model, load_study
from n2g_edge.evaluation.stress import Disturbance, results_under

HARMONICS = np.arange(1.0, 21)


def sizes(samples, rate):
    band_pass = signal.butter(4, (8, 100), "bandpass", output="sos", fs=rate)
    return signal.sosfilt(band_pass, samples - samples.mean(axis=0), axis=0).std(axis=0)


def with_tone(samples, rate, hz, peaks=30 / HARMONICS[:5], currents=(1 / 3, 2 / 3, 1), step_s=10):
    time_s, rng = np.arange(len(samples))[:, None] / rate, np.random.default_rng(1)
    current = np.array(currents)[(time_s // step_s).astype(int) % len(currents)]
    waves = (
        peak * np.sin(2 * np.pi * (harmonic * hz * time_s + rng.random(samples.shape[1])))
        for harmonic, peak in enumerate(peaks, 1)
    )
    return samples + current * sum(waves) * sizes(samples, rate)


def with_heartbeat(samples, rate, derivative, width_s, peaks):
    """The QRS complex is a derivative of a Gaussian, and a T wave follows it."""
    time_s = np.arange(-0.4, 0.4, 1 / rate)
    qrs = np.polynomial.HermiteE.basis(derivative)(time_s / width_s) * np.exp(-0.5 * (time_s / width_s) ** 2)
    beat = qrs / np.abs(qrs).max() + 0.25 * np.exp(-0.5 * ((time_s - 0.25) / 0.045) ** 2)
    places = np.cumsum(np.random.default_rng(1).normal(0.8, 0.03, len(samples)) * rate).astype(int)
    beats = signal.fftconvolve(np.isin(np.arange(len(samples)), places), beat, "same")
    return samples + np.outer(beats, sizes(samples, rate) * peaks)


def steeper(samples, rate, by):
    gains = (np.maximum(fft.rfftfreq(len(samples), 1 / rate), 1) / 30) ** (-by / 2)
    return fft.irfft(fft.rfft(samples - samples.mean(axis=0), axis=0) * gains[:, None], len(samples), axis=0)


def with_pink_lead(samples, rate):
    noise = steeper(np.random.default_rng(1).normal(size=samples.shape), rate, 1)
    return np.column_stack([(noise / sizes(noise, rate) * sizes(samples, rate))[:, 0], samples[:, 1:]])


FORMS = {
    "None": lambda samples, rate: samples,
    "Stimulation switched every 5 s": partial(with_tone, hz=129.94, currents=(0, 1, 0.5, 1), step_s=5),
    "8 harmonics, falling as 1/k": partial(with_tone, hz=130.06, peaks=30 / HARMONICS[:8], step_s=30),
    "20 harmonics, as 1/k²": partial(with_tone, hz=130.02, peaks=30 / HARMONICS**2, step_s=30),
    "20 harmonics, as 1/k": partial(with_tone, hz=130.02, peaks=30 / HARMONICS, step_s=30),
    "Mains with odd harmonics to the 7th": partial(
        with_tone, hz=49.98, peaks=(3, 0, 0.9, 0, 0.3, 0, 0.15), currents=[1]
    ),
    "A narrow, three-phase heartbeat": partial(with_heartbeat, derivative=2, width_s=0.008, peaks=(12, 0)),
    "A two-phase heartbeat on both leads": partial(
        with_heartbeat, derivative=1, width_s=0.01, peaks=(12, -8)
    ),
    "Exponent flatter by 0.6": partial(steeper, by=-0.6),
    "Gain of 3 on one lead": lambda samples, rate: samples * [3, 1],
    "Undeclared mains at 60 Hz, size 1": partial(with_tone, hz=60.02, peaks=[1], currents=[1]),
    **{f"Undeclared stimulation at {hz} Hz": partial(with_tone, hz=hz) for hz in (60, 140, 160, 180)},
    "Stimulation 0.25% off": partial(with_tone, hz=130.325),
    "Undeclared stimulation at 160 Hz, a tenth the size": partial(with_tone, hz=160, peaks=3 / HARMONICS[:5]),
    "A lead of 1/f noise": with_pink_lead,
}


def stressed(stored: Path) -> dict[str, list[dict]]:
    models = {name: load_model(stored.with_name(f"{stored.stem}-{name}.n2g")) for name in RECIPES}
    visit = load_study(models[RECIPES[0]].study_path).test
    rate = visit.lfp.sample_rate_hz
    kinds = {key: Disturbance(key, partial(form, rate=rate)) for key, form in FORMS.items()}
    return {
        name: [row.model_dump() for row in results_under(kinds, model, visit)]
        for name, model in models.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=Path("n2g-out/stress"))
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    if not (stored := sorted(given.models.glob("*.json"))):
        sys.exit(f"{given.models} holds no results. Run 'python -m benchmarks.stress' first.")
    print(table(in_parallel(stressed, stored, given.jobs)))


if __name__ == "__main__":
    main()
