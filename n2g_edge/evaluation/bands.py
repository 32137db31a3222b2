"""The paper's variation ratio: which bands move a model's output."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from n2g_edge.data.study.study import Visit
from n2g_edge.evaluation.predict import predict_integer
from n2g_edge.graph.ops import Dense
from n2g_edge.model_file import Model

BANDS_HZ: dict[str, tuple[float | None, float | None]] = {
    "delta-theta": (None, 8),
    "alpha": (8, 13),
    "low beta": (13, 20),
    "high beta": (20, 36),
    "low gamma": (36, 70),
    "high gamma": (70, None),
}
LONGEST_S = 600.0

Predictor = Callable[[Model, np.ndarray], np.ndarray]


def variation_ratio(model: Model, training: Sequence[Visit], predict: Predictor) -> dict[str, float]:
    """Return each band's share of the output's variance when the model hears that band alone.

    Empty if no band moves the output.
    """
    runs = _runs(model, training)
    variances = {}
    for band, edges in BANDS_HZ.items():
        sos = _band_filter(*edges, model.sample_rate_hz)
        outputs = [predict(model, signal.sosfiltfilt(sos, run, axis=0))[model.warmup_steps :] for run in runs]
        variances[band] = float(np.concatenate(outputs).var()) if outputs else 0.0
    total = sum(variances.values())
    return {band: variance / total for band, variance in variances.items()} if total > 0 else {}


def predict_integer_raw(model: Model, samples: np.ndarray) -> np.ndarray:
    """Run the integer graph without its last ReLU, which would hide whatever varies below zero."""
    assert model.graph is not None
    nodes = tuple(
        replace(node, operator=replace(node.operator, relu=False))
        if node.name == model.graph.output and isinstance(node.operator, Dense)
        else node
        for node in model.graph.nodes
    )
    return predict_integer(replace(model, graph=replace(model.graph, nodes=nodes)), samples)


def _runs(model: Model, training: Sequence[Visit]) -> list[np.ndarray]:
    shortest = max((model.warmup_steps + 2) * model.step_frames, model.sample_rate_hz)
    remaining = round(LONGEST_S * model.sample_rate_hz)
    runs = []
    for visit in training:
        for segment in visit.lfp.segments():
            run = visit.lfp.samples[segment][:remaining]
            if len(run) >= shortest:
                runs.append(run)
                remaining -= len(run)
    return runs


def _band_filter(low: float | None, high: float | None, rate_hz: float) -> np.ndarray:
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    return signal.butter(4, (low, high) if low and high else low or high, kind, output="sos", fs=rate_hz)
