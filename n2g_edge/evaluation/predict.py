"""Any model's outputs, float and integer, lined up with a visit's labels."""

from dataclasses import dataclass

import numpy as np

from n2g_edge.data.study.study import Visit
from n2g_edge.graph.reference import Reference
from n2g_edge.model_file import Model
from n2g_edge.models.registry import decoder_for
from n2g_edge.training.runs import scored_frames


@dataclass(frozen=True, eq=False)
class Trace:
    """One entry for each step that has a label and follows a warm-up without a gap."""

    frames: np.ndarray  # the step's last frame in the visit
    times_s: np.ndarray
    labels: np.ndarray
    float_outputs: np.ndarray
    integer_outputs: np.ndarray | None  # in the label's units; None for a float model

    @property
    def outputs(self) -> np.ndarray:
        """What the model is scored on: the integer graph's outputs, if it has one."""
        return self.float_outputs if self.integer_outputs is None else self.integer_outputs


def predict_raw(model: Model, samples: np.ndarray) -> np.ndarray:
    """Return the float model's values before its last ReLU; otherwise as `predict_float`."""
    return decoder_for(model.kind).predict_raw(model, samples)


def predict_float(model: Model, samples: np.ndarray) -> np.ndarray:
    """Return an output for each whole step of gap-free frames x leads in microvolts, warm-up included."""
    return decoder_for(model.kind).predict(model, samples)


def predict_integer(model: Model, samples: np.ndarray) -> np.ndarray:
    """Return what the device would output for the same samples, in the label's units."""
    if model.graph is None:
        raise ValueError("a float model has no integer outputs")
    return Reference(model.graph).run(model.graph.to_counts(samples)).value * model.graph.output_scale


def trace_visit(model: Model, visit: Visit) -> Trace:
    """Run the model afresh over each gap-free run of a visit at the model's rate."""
    labels = decoder_for(model.kind).labels(model, visit)
    frames, floats, integers = [np.zeros(0, int)], [np.zeros(0)], [np.zeros(0)]
    for run in visit.lfp.segments():
        ends = scored_frames(run, model.step_frames, model.warmup_steps)
        known = np.isfinite(labels[ends])
        if known.any():
            frames.append(ends[known])
            floats.append(predict_float(model, visit.lfp.samples[run])[model.warmup_steps :][known])
            if model.graph is not None:
                integers.append(predict_integer(model, visit.lfp.samples[run])[model.warmup_steps :][known])
    scored = np.concatenate(frames)
    return Trace(
        scored,
        scored / visit.lfp.sample_rate_hz,
        labels[scored].astype(np.float64),
        np.concatenate(floats),
        None if model.graph is None else np.concatenate(integers),
    )
