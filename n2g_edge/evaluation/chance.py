"""How well a model would seem to do on a label that has nothing to do with its input."""

from typing import NamedTuple

import numpy as np

SIGNIFICANCE = 0.05
_SHIFTS, _MOST_OUTPUTS = 1000, 20_000


class Chance(NamedTuple):
    mae: float
    p: float  # the share of shifts, that of zero included, whose error is no larger than the true one


def chance_level(labels: np.ndarray, outputs: np.ndarray) -> Chance:
    """Shift the label round in time. Shuffling would lose its slow course, and so its lucky matches."""
    kept = slice(None, None, -(-len(labels) // _MOST_OUTPUTS))
    labels, outputs = labels[kept], outputs[kept]
    shifts = np.unique(np.arange(_SHIFTS) * len(labels) // _SHIFTS)
    errors = np.array([np.abs(np.roll(labels, shift) - outputs).mean() for shift in shifts])
    return Chance(float(errors.mean()), float(np.mean(errors <= errors[0] + 1e-12)))
