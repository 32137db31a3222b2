"""How every decoder's graph begins and ends: the ADC and its notches, and the monitor of the flags."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from n2g_edge.data.signal.spectra import deviation
from n2g_edge.graph import ops
from n2g_edge.graph.builder import GraphBuilder
from n2g_edge.graph.fixed_point import Ints
from n2g_edge.graph.graph import FRAMES, Graph
from n2g_edge.model_file import Model
from n2g_edge.models import fir
from n2g_edge.models.calibration import ORDINARY_RMS_LSB, input_uv_per_lsb
from n2g_edge.models.decoder import Precision
from n2g_edge.models.familiar import LEVEL_MARGINS, OCTAVE_SCALE, familiar_range, least_change
from n2g_edge.models.front_end import FrontEnd, notches_for
from n2g_edge.models.network.sizes import FILTER_CEILING, strides
from n2g_edge.models.quantizer import weighted_fields

FILTER_SCALE = FILTER_CEILING / (1 << 15)

# Long enough to pass over a heartbeat or a step of the stimulator's current.
_PATIENCE_S = 1.2
_CALIBRATED_S = 300.0
_WATCH_FILTER_S, _WATCH_ROWS, _WATCH_POOL = 0.12, 4, 3


class DecoderGraph(GraphBuilder):
    """`signal` names the frames with the model's tones removed, unless its own filters are `direct`."""

    def __init__(
        self,
        model: Model,
        calibration: Sequence[np.ndarray],
        precision: Precision,
        rms_lsb: int = ORDINARY_RMS_LSB,
        direct: bool = False,
    ) -> None:
        self.model, self.calibration, self.precision, self.direct = model, calibration, precision, direct
        self.front = FrontEnd(model.sample_rate_hz, tones=model.tones)
        rail = min(-precision.adc_range[0], precision.adc_range[1])
        step = precision.input_uv_per_lsb or input_uv_per_lsb(calibration, self.front, rms_lsb, rail)
        super().__init__(model.sample_rate_hz, model.step_frames, len(model.channels), step)
        self.signal, self.level_margins = FRAMES, LEVEL_MARGINS
        for number, stage in enumerate([] if direct else notches_for(model.tones, model.sample_rate_hz), 1):
            self.signal = self.add(f"notches{number}", stage, self.signal, scale=step)

    def filters(
        self,
        name: str,
        weights: np.ndarray,
        bits: int,
        source: str,
        rows: int = 0,
        bias: np.ndarray | None = None,
    ) -> str:
        """Add leads x filters x taps with outputs near 1, computed `rows` times a step, or at each row."""
        offsets = np.zeros(weights.shape[:2]) if bias is None else bias
        zero_sum = source == self.signal
        fields = weighted_fields(weights, bits, self.scales[source], FILTER_SCALE, offsets, zero_sum)
        rows, stride = strides(self.types[source].rows, rows)
        bank = (
            ops.FilterBank(**fields)
            if stride == 1
            else ops.StridedFilters(**fields, rows=rows, stride=stride)
        )
        return self.add(name, bank, source, scale=FILTER_SCALE)

    def power(self, name: str, source: str, steps: int) -> str:
        rows = self.types[source].rows
        pool = ops.PowerPool(steps, ops.PowerPool.least_shift(rows, steps))
        return self.add(name, pool, source, scale=self.scales[source] ** 2 * 2**pool.shift / (steps * rows))

    def octaves(self, name: str, power: str) -> str:
        offsets = np.full(self.types[power].cols, round(-math.log2(self.scales[power]) / OCTAVE_SCALE))
        return self.add(name, ops.Logarithm(offsets), power, scale=OCTAVE_SCALE)

    def monitored(
        self, output: str, output_scale: float, hold_steps: int, octaves: str | None = None
    ) -> Graph:
        """Add the monitor, and return the graph.

        `octaves` names the model's own log powers, if it has them. With direct filters, the last of each
        lead's is a sentinel's.
        """
        model, leads = self.model, len(self.model.channels)
        watched = octaves if octaves and self.direct else self._watched_bands()
        octaves, patience = octaves or watched, round(_PATIENCE_S * model.sample_rate_hz / model.step_frames)
        seen = self._in_training(watched, octaves)
        lower, upper = familiar_range(
            seen[watched].reshape(len(seen[watched]), leads, -1), self.level_margins
        )
        changes = np.array([least_change(band, patience) for band in seen[octaves].T])
        if octaves == watched:  # what leaks of a declared tone may be all that a sentinel holds
            changes.reshape(leads, -1)[:, -1] = 0
        monitor = ops.LineMonitor(
            model.warmup_steps, hold_steps, *self.precision.adc_range, lower, upper, patience, changes
        )
        self.add("flags", monitor, FRAMES, watched, octaves)
        return self.proven(output, output_scale)

    def _runs(self) -> list[np.ndarray]:
        """Return the longest gap-free runs, cut to `_CALIBRATED_S` in all."""
        runs: list[np.ndarray] = []
        remaining = round(_CALIBRATED_S * self.model.sample_rate_hz)
        for run in sorted(self.calibration, key=len, reverse=True):
            if min(len(run), remaining) > self.model.warmup_steps * self.model.step_frames or not runs:
                runs.append(run[:remaining])
                remaining -= len(runs[-1])
        return runs

    def _watched_bands(self) -> str:
        rate, run = self.model.sample_rate_hz, self._runs()[0]
        taps, edge = 2 * round(_WATCH_FILTER_S * rate / 2), fir.sentinel_edge_hz(rate)
        bands = np.array(
            [
                fir.band_pass(low, high, rate, taps)
                for low, high in ((10, 0.4 * edge), (0.4 * edge, 0.8 * edge))
            ]
        )
        cleaned = signal.sosfilt(self.front.sos, run - run[0], axis=0)
        weights = []
        for lead in cleaned.T:
            outputs = signal.oaconvolve(
                np.tile(lead, (3, 1)), np.vstack([bands, signal.unit_impulse(taps)]), axes=1
            )
            sizes = deviation(outputs.T, rate) + self.scales[FRAMES] / 8
            weights.append(np.vstack([bands, fir.sentinel(self.front, taps)]) / sizes[:, None])
        filtered = self.filters("watch_filters", np.array(weights), 16, self.signal, _WATCH_ROWS)
        return self.octaves("watch_octaves", self.power("watch_power", filtered, _WATCH_POOL))

    def _in_training(self, *names: str) -> dict[str, Ints]:
        """Return each of these rows as steps x columns, without the warm-ups."""
        size, leads, seen = self.model.step_frames, len(self.model.channels), []
        for run in self._runs():
            counts = np.rint(run[: len(run) // size * size] / self.scales[FRAMES])
            frames = counts.clip(*self.precision.adc_range).astype(np.int64).reshape(-1, size, leads)
            first = min(self.model.warmup_steps, len(frames) - 1)
            seen.append({name: rows[first:, 0] for name, rows in self.evaluate(frames, *names).items()})
        return {name: np.concatenate([run[name] for run in seen]) for name in names}
