"""95% intervals that respect the dependence between neighbouring outputs."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from n2g_edge.training import metrics

Interval = tuple[float, float]

# Errors come in bouts that last tens of seconds. A shorter visit holds too few for the coverage to hold.
SHORTEST_S = 90.0
_BLOCK_S, _FEWEST_BLOCKS, _MOST_BLOCKS = 75.0, 4, 20


def mae_interval(labels: np.ndarray, outputs: np.ndarray, outputs_per_second: float) -> Interval | None:
    """The interval is even about the logarithm, since errors are skewed."""
    found = _jackknife(lambda *pair: np.log(metrics.mae(*pair) + 1e-12), labels, outputs, outputs_per_second)
    return found and (float(np.exp(found[0])), float(np.exp(found[1])))


def tau_interval(labels: np.ndarray, outputs: np.ndarray, outputs_per_second: float) -> Interval | None:
    found = _jackknife(metrics.kendall_tau, labels, outputs, outputs_per_second)
    return found and (max(found[0], -1.0), min(found[1], 1.0))


def _jackknife(
    score: Callable[[np.ndarray, np.ndarray], float | None],
    labels: np.ndarray,
    outputs: np.ndarray,
    rate: float,
) -> Interval | None:
    """Leave out each of a few long blocks in turn, and widen by Student's t for their small number."""
    seconds = len(labels) / rate
    if seconds < SHORTEST_S:
        return None
    count = int(np.clip(seconds // _BLOCK_S, _FEWEST_BLOCKS, _MOST_BLOCKS))
    blocks = [np.zeros(0, int), *np.array_split(np.arange(len(labels)), count)]
    scores = np.array([score(np.delete(labels, out), np.delete(outputs, out)) for out in blocks], float)
    half = stats.t.ppf(0.975, count - 1) * scores[1:].std() * np.sqrt(count - 1)
    return None if np.isnan(half) else (float(scores[0] - half), float(scores[0] + half))
