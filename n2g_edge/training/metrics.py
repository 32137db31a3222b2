"""How outputs agree with labels. None marks a score that the labels leave undefined."""

from collections.abc import Iterable

import numpy as np
from scipy import stats


def r2(labels: np.ndarray, outputs: np.ndarray) -> float | None:
    return float(1 - np.mean((outputs - labels) ** 2) / labels.var()) if np.ptp(labels) else None


def mae(labels: np.ndarray, outputs: np.ndarray | np.floating) -> float:
    return float(np.abs(outputs - labels).mean())


def kendall_tau(labels: np.ndarray, outputs: np.ndarray) -> float | None:
    """Return tau-b, which a constant series does not have."""
    return float(stats.kendalltau(labels, outputs).statistic) if np.ptp(labels) and np.ptp(outputs) else None


def auc(labels: np.ndarray, outputs: np.ndarray) -> float | None:
    """Return the area under the ROC curve for labels of 0 and 1."""
    ones, zeros = outputs[labels == 1], outputs[labels == 0]
    if not (len(ones) and len(zeros)):
        return None
    return float(stats.mannwhitneyu(ones, zeros, method="asymptotic").statistic / (len(ones) * len(zeros)))


def state_rates(actual: np.ndarray, decoded: np.ndarray) -> dict[str, float | None]:
    """Score one state, given at which steps it held and at which it was decoded."""
    return {
        "detection_rate": _share(decoded[actual]),
        "false_positive_rate": _share(decoded[~actual]),
        "false_discovery_rate": _share(~actual[decoded]),
    }


def mean_of(scores: Iterable[float | None]) -> float | None:
    defined = [score for score in scores if score is not None]
    return float(np.mean(defined)) if defined else None


def _share(marks: np.ndarray) -> float | None:
    return float(marks.mean()) if len(marks) else None
