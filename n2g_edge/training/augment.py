"""Varying training examples as the signal varies between visits."""

import numpy as np


def random_gains(rng: np.random.Generator, spread: float, *shape: int) -> np.ndarray:
    """Return gains whose natural logarithm is uniform, with a standard deviation of `spread`."""
    return np.exp(np.sqrt(3) * spread * rng.uniform(-1, 1, shape))
