from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from n2g_edge.graph.fixed_point import INT16_MAX, INT16_MIN, Ints
from n2g_edge.graph.onnx_tensor import OnnxTensor
from n2g_edge.graph.operator import Operator, State, TensorType, require, require_inputs, with_history
from n2g_edge.graph.ops.tone_canceller import MOST_ROWS

SPIKE_FACTOR, _MOST_REACH = 5, 127
# In steps of 0.1 s: a QRS complex touches at most 3, and a heart beats 38 to 150 times a minute.
LONGEST_RUN, SHORTEST_GAP, LONGEST_GAP = 3, 4, 16
BEAT_EVIDENCE, LEAST_EVIDENCE, MOST_EVIDENCE = 2, 6, 20


@dataclass(frozen=True, eq=False)
class HeartbeatBlanker(Operator):
    """Holds each column still through the QRS complexes of a regular heartbeat. Other signal passes as it is.

    It reads the first `rows` rows of its input as x. For each column, h[n] = |x[n] - x[n - lag]|, and row n
    is a spike if h[n] * rows > 5 * level. Each step then updates, in this order:

    1. run = min(run + 1, 4) if the step holds a spike, and otherwise 0. gap = min(gap + 1, 17).
    2. If run is 1 and gap >= 4, it is a beat. If also gap <= 16 and |gap - interval| <= 1, then
       evidence = min(evidence + 2, 20). After a beat, interval = gap and gap = 0.
    3. If gap > 16, evidence = max(evidence - 1, 0).
    4. If evidence >= 6 and run <= 3, each spike blanks the rows within `reach` of it, in this step and the
       next. A blanked row sets offset = y[n - 1] - x[n]. Any other row moves the offset toward 0 by
       |offset| / 2**decay_bits, rounded up. y[n] = saturate16(x[n] + offset).
    5. With total = sum(h): if run > 3, level = total. Otherwise, with change = min(total, 2 * level) - level,
       level grows by change >> 4 if that is positive, or else by change >> 3.
    """

    kind = "heartbeat_blanker"
    rows: int
    lag: int
    reach: int
    decay_bits: int

    def output_type(self, *inputs: TensorType) -> TensorType:
        source = require_inputs(inputs, 1)
        require(self.rows <= min(source.rows, MOST_ROWS), f"reads at most {MOST_ROWS} of its input's rows")
        most = min(self.rows - 1, _MOST_REACH)
        require(1 <= self.lag <= most and 1 <= self.reach <= most, f"lag and reach must be 1 to {most}")
        require(0 <= self.decay_bits <= 12, "decay_bits must be 0 to 12")
        return TensorType(self.rows, source.cols)

    def run(self, state: State, *inputs: Ints) -> Ints:
        samples = inputs[0][:, : self.rows]
        line = with_history(state, samples.reshape(-1, samples.shape[2]), self.lag)
        changes = np.abs(line[self.lag :] - line[: -self.lag]).reshape(samples.shape)
        previous = line[self.lag - 1 : -1 : self.rows]
        result = samples.copy()
        for col, lead in enumerate(state.setdefault("leads", [_Lead() for _ in range(samples.shape[2])])):
            peaks, totals = changes[..., col].max(axis=1).tolist(), changes[..., col].sum(axis=1).tolist()
            for step, (peak, total) in enumerate(zip(peaks, totals, strict=True)):
                threshold = SPIKE_FACTOR * lead.level
                is_blanking = lead.update(peak * self.rows > threshold, total)
                if is_blanking or lead.pending_rows or lead.offset:
                    spikes = is_blanking & (changes[step, :, col] * self.rows > threshold)
                    result[step, :, col] = self._blank(
                        lead, samples[step, :, col].tolist(), spikes, int(previous[step, col])
                    )
        return result

    def _blank(self, lead: _Lead, samples: list[int], spikes: np.ndarray, previous: int) -> list[int]:
        is_blanked = self._spread @ spikes > 0
        is_blanked[: lead.pending_rows] = True
        lead.pending_rows = int(is_blanked[self.rows :].sum())
        outputs = [_saturate(previous + lead.offset)]
        for sample, blanked in zip(samples, is_blanked.tolist(), strict=False):
            if blanked:
                lead.offset = outputs[-1] - sample
            else:
                lead.offset -= (lead.offset + (lead.offset > 0) * self._round_up) >> self.decay_bits
            outputs.append(_saturate(sample + lead.offset))
        return outputs[1:]

    @property
    def _round_up(self) -> int:
        return (1 << self.decay_bits) - 1

    @cached_property
    def _spread(self) -> np.ndarray:
        """(rows + reach) x rows: 1 where a spike in that column blanks that row."""
        distances = np.subtract.outer(np.arange(self.rows + self.reach), np.arange(self.rows))
        return (np.abs(distances) <= self.reach).astype(np.int64)

    def onnx(self, *inputs: OnnxTensor) -> OnnxTensor:
        rows, cols = self.rows, inputs[0].shape[2]
        samples = inputs[0].take(np.arange(rows), 1).reshape(-1, cols)
        changes = abs(samples - samples.delay(self.lag)).reshape(-1, rows, cols)

        def find_spikes(past: list[OnnxTensor], step: OnnxTensor) -> tuple[list[OnnxTensor], OnnxTensor]:
            level, run, gap, interval, evidence = past
            spikes, total = step * rows > level * SPIKE_FACTOR, step.sum(0)
            run = (run + 1).minimum(LONGEST_RUN + 1) * (spikes.sum(0) > 0)
            gap = (gap + 1).minimum(LONGEST_GAP + 1)
            is_beat = (abs(run - 1) < 1) * (gap > SHORTEST_GAP - 1)
            is_regular = is_beat * (gap < LONGEST_GAP + 1) * (abs(gap - interval) < 2)
            interval, gap = interval + (gap - interval) * is_beat, gap * (is_beat < 1)
            evidence = (evidence + is_regular * BEAT_EVIDENCE - (gap > LONGEST_GAP)).clip(0, MOST_EVIDENCE)
            change, is_lasting = total.minimum(level * 2) - level, run > LONGEST_RUN
            level = level + change // (((change > 0) + 1) * 8)
            state = [level + (total - level) * is_lasting, run, gap, interval, evidence]
            return state, spikes * (evidence > LEAST_EVIDENCE - 1) * (is_lasting < 1)

        def hold(past: list[OnnxTensor], row: OnnxTensor) -> tuple[list[OnnxTensor], OnnxTensor]:
            (offset, last), sample, is_blanked = past, row.take(0, 0), row.take(1, 0)
            decayed = offset - (offset + (offset > 0) * self._round_up) // (1 << self.decay_bits)
            offset = decayed + (last - sample - decayed) * is_blanked
            last = (sample + offset).saturate16()
            return [offset, last], last

        spikes = changes.scan(find_spikes, [changes.zeros(cols)] * 5).transpose(0, 2, 1)
        within_step, into_next = np.split(np.pad(self._spread, ((0, rows - self.reach), (0, 0))), 2)
        is_blanked = (spikes @ within_step.T + (spikes @ into_next.T).delay(1) > 0).transpose(0, 2, 1)
        pairs = samples.reshape(-1, 1, cols).concat(is_blanked.reshape(-1, 1, cols), axis=1)
        return pairs.scan(hold, [pairs.zeros(cols)] * 2).reshape(-1, rows, cols)


@dataclass(slots=True)
class _Lead:
    level: int = 0
    run: int = 0
    gap: int = 0
    interval: int = 0
    evidence: int = 0
    pending_rows: int = 0  # of the next step, to blank for a spike in this one
    offset: int = 0

    def update(self, has_spike: bool, total: int) -> bool:
        """Count one step, and say whether it holds spikes to blank."""
        self.run = min(self.run + 1, LONGEST_RUN + 1) if has_spike else 0
        self.gap = min(self.gap + 1, LONGEST_GAP + 1)
        if self.run == 1 and self.gap >= SHORTEST_GAP:
            if self.gap <= LONGEST_GAP and abs(self.gap - self.interval) <= 1:
                self.evidence = min(self.evidence + BEAT_EVIDENCE, MOST_EVIDENCE)
            self.interval, self.gap = self.gap, 0
        if self.gap > LONGEST_GAP:
            self.evidence = max(self.evidence - 1, 0)
        change = min(total, 2 * self.level) - self.level
        # A lasting rise is no heartbeat. It passes, so that the monitor can flag it.
        self.level = total if self.run > LONGEST_RUN else self.level + (change >> (4 if change > 0 else 3))
        return self.evidence >= LEAST_EVIDENCE and 0 < self.run <= LONGEST_RUN


def _saturate(value: int) -> int:
    return max(min(value, INT16_MAX), INT16_MIN)
