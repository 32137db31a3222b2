"""Beta bursts: how long the present one has lasted, and what share of the recent past lay in one."""

from dataclasses import dataclass

import numpy as np

from n2g_edge.graph import ops
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.fixed_point import encode_scales
from n2g_edge.models.band_power.features import FEATURE_SCALE

ENVELOPE_S = 0.1
BURST_QUANTILE = 0.75
LONGEST_BURST_S = 2.0


@dataclass(frozen=True, eq=False)
class Bursts:
    """A lead is in a burst while its envelope is above its threshold."""

    thresholds: np.ndarray
    step_s: float
    window_steps: int

    @property
    def _counters(self) -> dict[str, tuple[ops.RunLength | ops.PowerPool, float]]:
        return {
            "burst_duration": (ops.RunLength(round(LONGEST_BURST_S / self.step_s)), self.step_s),
            "time_in_burst": (ops.PowerPool(self.window_steps, 0), 1 / self.window_steps),
        }

    def of(self, envelopes: np.ndarray) -> list[np.ndarray]:
        """Return the durations in seconds and the shares, each steps x leads."""
        bursting = (envelopes > self.thresholds).astype(np.int64)[:, None]
        return [counter.run({}, bursting)[:, 0] * unit for counter, unit in self._counters.values()]

    def lower(self, graph: GraphBuilder, envelopes: str) -> list[str]:
        limits = np.rint(self.thresholds / FEATURE_SCALE).astype(np.int64)
        bursting = graph.add("bursting", ops.Threshold(limits, limits), envelopes, scale=1)
        features = []
        for name, (counter, unit) in self._counters.items():
            steps = graph.add(f"{name}_steps", counter, bursting, scale=unit)
            rescale = ops.Rescale(*encode_scales(np.full(len(limits), unit / FEATURE_SCALE)))
            features.append(graph.add(name, rescale, steps, scale=FEATURE_SCALE))
        return features
