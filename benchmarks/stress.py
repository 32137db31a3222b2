"""The 422 Hz models of `benchmarks.tones` under `evaluate --stress`, and under other forms of disturbance.

The other forms share no code with training's, and some lie past what the models are made for.
"""

import logging
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import fft, signal

from benchmarks.common import markdown_table, shared_data
from benchmarks.interference import HARMONICS, at_each_beat, deviations, heartbeat, pulses, stepped, tone
from benchmarks.tones import RECIPES, TONES, added, at_rate, compressed, for_each_study
from n2g_edge import load_study, read_recording
from n2g_edge.evaluation.stress import Disturbance, results_under, stress_test

_RATE = 422


def plus(source, **settings):
    return partial(added, [partial(source, **settings)])


def stimulated(hz, peaks=30 / HARMONICS[:5], every_s=10):
    return plus(tone, hz=hz, peaks=peaks, current=stepped(1 / 3, 2 / 3, 1, every_s=every_s))


def steeper(samples, rate, by):
    gains = (np.maximum(fft.rfftfreq(len(samples), 1 / rate), 1) / 30) ** (-by / 2)
    return fft.irfft(fft.rfft(samples - samples.mean(axis=0), axis=0) * gains[:, None], len(samples), axis=0)


def with_pink_lead(samples, rate):
    noise = steeper(np.random.default_rng(1).normal(size=samples.shape), rate, 1)
    return np.column_stack(
        [(noise / deviations(noise, rate) * deviations(samples, rate))[:, 0], samples[:, 1:]]
    )


@cache
def percept_beat() -> np.ndarray:
    """Return the mean beat, at 250 Hz, of a real Percept stream. Its size there is about 4."""
    stream = read_recording(shared_data() / "percept" / "percept_signals_only.json", run=4).samples[:, 0]
    qrs_band = signal.sosfiltfilt(signal.butter(2, (8, 45), "bandpass", output="sos", fs=250), stream)
    troughs = signal.find_peaks(-qrs_band, distance=150)[0][2:-2]
    beat = np.mean([stream[trough - 50 : trough + 110] for trough in troughs], axis=0)
    beat -= np.linspace(beat[0], beat[-1], len(beat))
    return beat / np.abs(beat).max()


def real_heartbeat(shape, rate, peaks):
    return np.outer(
        at_each_beat(signal.resample_poly(percept_beat(), round(rate), 250), shape[0], rate), peaks
    )


FORMS = {
    "Stimulation switched every 5 s": plus(tone, hz=129.94, current=stepped(0, 1, 0.5, 1, every_s=5)),
    "8 harmonics, falling as 1/k": stimulated(130.06, 30 / HARMONICS[:8], 30),
    "20 harmonics, as 1/k²": stimulated(130.02, 30 / HARMONICS**2, 30),
    "20 harmonics, as 1/k": stimulated(130.02, 30 / HARMONICS, 30),
    "Pulses of size 10, filtered twice at 100 Hz": plus(pulses, hz=130.21, size=10, cutoff_hz=100, order=2),
    "Pulses of size 10, filtered twice at 400 Hz": plus(pulses, hz=130.21, size=10, cutoff_hz=400, order=2),
    "Pulses of size 3, filtered once at 100 Hz": plus(pulses, hz=130.21, size=3, cutoff_hz=100, order=1),
    "Mains with odd harmonics to the 7th": plus(tone, hz=49.98, peaks=(3, 0, 0.9, 0, 0.3, 0, 0.15)),
    "A narrow, three-phase heartbeat": plus(heartbeat, derivative=2, width_s=0.008, peaks=(12, 0)),
    "A two-phase heartbeat on both leads": plus(heartbeat),
    "A real heartbeat on both leads, at its own size": plus(real_heartbeat, peaks=(4, 4)),
    "The same at sizes 12 and 8": plus(real_heartbeat, peaks=(12, -8)),
    "Exponent flatter by 0.6": partial(steeper, by=-0.6),
    "Gain of 3 on one lead": lambda samples, rate: samples * [3, 1],
    "Undeclared mains at 60 Hz, size 1": plus(tone, hz=60.02, peaks=[1]),
    **{f"Undeclared stimulation at {hz} Hz": stimulated(hz) for hz in (60, 140, 160, 180)},
    "The same at 160 Hz, a tenth the size": stimulated(160, 3 / HARMONICS[:5]),
    "Stimulation 2% off the declared frequency": stimulated(132.6),
    "A lead of 1/f noise": with_pink_lead,
}


def stressed(folder: Path, path: Path) -> dict[str, list[dict]]:
    logging.disable()
    study = at_rate(load_study(path), _RATE)
    forms = {name: Disturbance(name, partial(form, rate=_RATE)) for name, form in FORMS.items()}
    return {
        name: [
            row.model_dump()
            for row in stress_test(model, study.test) + results_under(forms, model, study.test)
        ]
        for name, model in compressed(study, TONES, folder).items()
    }


def table(results: list[dict[str, list[dict]]]) -> str:
    """The first row is the MAE over unflagged outputs. The others give what is added to each study's."""
    columns = []
    for name in RECIPES:
        errors, flagged = (
            np.array([[row[key] for row in result[name]] for result in results], float)
            for key in ("unflagged_mae", "flagged_share")
        )
        errors[:, 1:] -= errors[:, :1]
        with warnings.catch_warnings(action="ignore"):  # where every output was flagged, there is no error
            means = np.nanmean(errors, axis=0)
        columns.append([f"{means[0]:.3f}", *("" if np.isnan(mean) else f"{mean:+.3f}" for mean in means[1:])])
        columns.append([f"{share:.0%}" for share in flagged.mean(axis=0)])
    names = [row["description"] for row in results[0][RECIPES[0]]]
    headers = [f"`{name}`, {figure}" for name in RECIPES for figure in ("MAE", "flagged")]
    return markdown_table(["Disturbance", *headers], zip(names, *columns, strict=True))


if __name__ == "__main__":
    print(table(for_each_study(stressed, __doc__)))
