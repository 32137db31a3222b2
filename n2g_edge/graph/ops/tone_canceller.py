from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from n2g_edge.graph.canceller.in_onnx import cancel_in_onnx
from n2g_edge.graph.canceller.in_python import PythonMachine
from n2g_edge.graph.canceller.machine import AMPLITUDE_BITS, HARMONICS, TURN, TrainedParameters
from n2g_edge.graph.fixed_point import INT16_MAX, INT16_MIN, Ints
from n2g_edge.graph.onnx_tensor import OnnxTensor
from n2g_edge.graph.operator import Operator, State, TensorType, require, require_inputs, within

FEWEST_ROWS, MOST_ROWS = 8, 420
# The state's key for a stimulation frequency that replaces the declared one, as n2g_set_stimulation sets.
STIMULATION = "stimulation"


@dataclass(frozen=True, eq=False)
class ToneCanceller(Operator):
    """Subtracts a stimulator's and the mains' harmonics from each column, with phase-locked loops.

    The rule is `graph.canceller.rule.cancel_step`, on each column by itself. The result has one more row than
    the input, which is above 0 for a column that is not locked in this step.

    Attributes:
        frequencies: the stimulator's and the mains', in 2**-26 turns a row, or 0 for none.
        learnable: for each tone, bit k lets harmonic k be learnt.
        seeds: columns x 27 x 2: the Q12 complex amplitudes from which the stimulator's 20 harmonics and the
            mains' 7 start.
        deviations: each column's size in training, in Q10 counts.
        levels: the mean size of each column's first differences in training, in Q10 counts.
        reserved: two aliases, or zeros, near which no other stimulation frequency may be set.
    """

    kind = "tone_canceller"
    flags_sharp_pulses: ClassVar[bool] = False
    frequencies: Ints
    learnable: Ints
    seeds: Ints
    deviations: Ints
    levels: Ints
    reserved: Ints

    @cached_property
    def training(self) -> TrainedParameters:
        seeds = np.split(self.seeds, HARMONICS[:1], axis=1)
        tones = np.column_stack([self.frequencies, self.learnable])
        return TrainedParameters(tones, seeds, self.deviations, self.levels, self.flags_sharp_pulses)

    def output_type(self, *inputs: TensorType) -> TensorType:
        source = require_inputs(inputs, 1)
        require(FEWEST_ROWS <= source.rows <= MOST_ROWS, f"takes {FEWEST_ROWS} to {MOST_ROWS} rows")
        require(
            self.frequencies.shape == self.learnable.shape == self.reserved.shape == (2,), "takes two tones"
        )
        require(within(self.frequencies, 0, TURN - 1), "a frequency is less than a turn")
        require(within(self.reserved, 0, TURN // 2), "an alias is at most half a turn")
        require(not np.any(self.learnable & ~((2 << np.array(HARMONICS)) - 4)), "has no such harmonic")
        require(self.seeds.shape == (source.cols, sum(HARMONICS), 2), "needs a seed for each harmonic")
        require(within(self.seeds, INT16_MIN, INT16_MAX), "seeds must fit 16 bits")
        for sizes in (self.deviations, self.levels):
            require(sizes.shape == (source.cols,), "needs two sizes for each column")
            require(within(sizes, 1, INT16_MAX << AMPLITUDE_BITS), "a size is out of range")
        return TensorType(source.rows + 1, source.cols)

    def run(self, state: State, *inputs: Ints) -> Ints:
        steps, rows, cols = inputs[0].shape
        if "leads" not in state:
            state["leads"] = [PythonMachine(rows, self.training, col) for col in range(cols)]
        results = [
            machine.run(inputs[0][:, :, col].tolist(), state.get(STIMULATION))
            for col, machine in enumerate(state["leads"])
        ]
        return np.array(results, np.int64).reshape(cols, steps, rows + 1).transpose(1, 2, 0)

    def onnx(self, *inputs: OnnxTensor) -> OnnxTensor:
        return cancel_in_onnx(inputs[0], self.training)


@dataclass(frozen=True, eq=False)
class PulseCanceller(ToneCanceller):
    """A ToneCanceller that tells pulses from spikes, by the rule's two `flags_sharp_pulses` branches.

    It is also unlocked by pulses that are too sharp to cancel, but not by one step of a moderate spike.
    """

    kind = "pulse_canceller"
    flags_sharp_pulses = True
