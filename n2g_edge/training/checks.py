"""Refusing data that nothing can be learned from, before any time is spent on it."""

import numpy as np

from n2g_edge.errors import InputError
from n2g_edge.training.request import FitRequest

MAX_TRAINING_VALUES = 200_000_000


def require_steps(steps: int) -> None:
    if steps < 1:
        raise InputError(f"--steps {steps} is out of range. Give 1 or more.")


def require_signal(request: FitRequest) -> None:
    values = sum(visit.lfp.samples.size for visit in (*request.training, request.validation))
    if values > MAX_TRAINING_VALUES:
        raise InputError(
            f"the training and validation visits hold {values:,} samples, past the limit of "
            f"{MAX_TRAINING_VALUES:,}. Shorten them with start and stop, or choose fewer channels."
        )
    runs = [visit.lfp.samples[run] for visit in request.training for run in visit.lfp.segments()]
    for lead, name in enumerate(request.validation.lfp.channels):
        if not any(np.ptp(run[:, lead]) > 0 for run in runs):
            raise InputError(
                f"channel '{name}' is flat in the training visits. Leave it out with the channels key."
            )


def require_varying(labels: np.ndarray) -> None:
    known = labels[np.isfinite(labels)]
    if not len(known) or np.ptp(known) == 0:
        raise InputError(
            "the label never changes in the training visits, so there is nothing to learn. "
            "Train on a visit that holds both movement and rest."
        )
