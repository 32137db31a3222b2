"""How much of a real stimulation artefact reaches each model's filters, in integer arithmetic.

The recording (neuromodulation/PyPARRM, MIT) has no label, so the models are fitted to a made-up one.
"""

import logging
from pathlib import Path

import numpy as np

from benchmarks.common import markdown_table, shared_data
from n2g_edge import read_recording
from n2g_edge.compress.apply import apply_recipe
from n2g_edge.compress.recipe import Recipe, load_recipe
from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.signal.tones import Tones
from n2g_edge.data.study.study import Study, Visit
from n2g_edge.graph.reference import Reference
from n2g_edge.models.fit import fit_model

SMALL = {"filters": 8, "layers": 1, "hidden": 4, "slices": 11}
IMPLANT = load_recipe("implant")[1].distil.sizes("broad").model_dump()
MODELS = {"n2gnet": (SMALL, "filters"), "student": (IMPLANT, "filters"), "beta": ({}, "band1")}
_FITTED_S = 2


def without_artefact(recording: Recording, hz: float) -> np.ndarray:
    """Subtract a least-squares fit of the harmonics below the Nyquist frequency, a few seconds at a time."""
    rate, samples = recording.sample_rate_hz, recording.samples.astype(np.float64)
    for part in np.array_split(samples, round(recording.duration_s / _FITTED_S)):
        time_s = np.arange(len(part))[:, None] / rate
        phases = 2 * np.pi * time_s * np.arange(hz, rate / 2, hz)
        waves = np.hstack([np.cos(phases), np.sin(phases)])
        basis = np.hstack([waves, waves * time_s])
        part -= basis @ np.linalg.lstsq(basis, part)[0]
    return samples


def artefact_shares(folder: Path, kind: str, shown: bool) -> tuple[np.ndarray, float]:
    """Return each filter's artefact over its neural signal, as RMS, and the share of flagged outputs.

    If the artefact is `shown` to training, the study states the nominal 130 Hz; if not, the true frequency.
    """
    whole = read_recording(folder / "stimulation" / "stn_ecog_130hz.csv", channels=["*"])
    true = Tones(130).refined([whole])
    neural = without_artefact(whole, true.stimulation_hz)
    trained_on = Recording(whole.samples if shown else neural, whole.sample_rate_hz, whole.channels)
    parts = [trained_on.cropped(start, start + 20) for start in (0, 20, 40)]
    visits = tuple(Visit(part, np.arange(len(part.samples)) // 4000 % 2 * 1.0) for part in parts)
    study = Study("stimulation", Path("study.toml"), visits, tones=Tones(130) if shown else true)
    options, node = MODELS[kind]
    graph = apply_recipe(fit_model(study, kind, options, steps=20), study, Recipe(), "int8").graph
    on, off = (Reference(graph).trace(graph.to_counts(signal[40_000:])) for signal in (whole.samples, neural))
    warm = slice(graph.warmup_steps, None)
    shares = (on[node] - off[node])[warm].std(axis=(0, 1)) / off[node][warm].std(axis=(0, 1))
    # The student's last filter of each lead is the monitor's.
    features = shares.reshape(graph.channels, -1)[:, :-1] if kind == "student" else shares
    return features.ravel(), float((on["flags"][warm] > 0).mean())


def main() -> None:
    logging.disable()
    rows = []
    for kind in MODELS:
        for shown in (True, False):
            shares, flagged = artefact_shares(shared_data(), kind, shown)
            rows.append([f"`{kind}`", "yes" if shown else "no", f"{shares.max():.2f}", f"{flagged:.0%}"])
    print(
        markdown_table(["Model", "Seen in training", "Artefact over signal, worst filter", "Flagged"], rows)
    )


if __name__ == "__main__":
    main()
