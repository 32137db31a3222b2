"""Runs of frames that share a property."""

import numpy as np


def run_edges(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of True starts, and where it stops (exclusive)."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def true_runs(mask: np.ndarray) -> list[slice]:
    starts, stops = run_edges(mask)
    return list(map(slice, starts.tolist(), stops.tolist()))
