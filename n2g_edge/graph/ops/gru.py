from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from n2g_edge.graph.fixed_point import (
    INT16_MAX,
    INT16_MIN,
    Ints,
    exact_matmul,
    requantize,
    round_shift,
    saturate16,
)
from n2g_edge.graph.onnx_tensor import OnnxTensor
from n2g_edge.graph.operator import State, TensorType, require, within
from n2g_edge.graph.recurrent import RecurrentOperator, sigmoid, sigmoid_onnx


@dataclass(frozen=True, eq=False, kw_only=True)
class Gru(RecurrentOperator):
    """A GRU layer's recurrence, with an Lstm's input p, formats, directions, S and T.

    Its gates are (u, r, n), and those of n are doubled. `bias` is (directions, hidden). For each row:

        q = requantize(sum(weights * h), multiplier, shift)
        n = T(pn + round_shift(S(pr + qr) * saturate16(qn + bias), 15))
        h = n + round_shift(S(pu + qu) * (h - n), 15)
    """

    kind = "gru"
    gates = 3
    bias: Ints

    def output_type(self, *inputs: TensorType) -> TensorType:
        result = super().output_type(*inputs)
        require(self.bias.shape == (self.directions, self.hidden), "bias must be (directions, hidden)")
        require(within(self.bias, INT16_MIN, INT16_MAX), "bias must fit 16 bits")
        return result

    def _recur(self, state: State, projections: Ints, direction: int) -> Ints:
        matrix, multiplier = self._parameters(direction)
        result = np.zeros((*projections.shape[:2], self.hidden), np.int64)
        h = state.get("h", result[0].copy())
        for time, projection in enumerate(projections):
            pu, pr, pn = np.split(projection, 3, 1)
            qu, qr, qn = np.split(requantize(exact_matmul(h, matrix), multiplier, self.shift), 3, 1)
            reset = round_shift(sigmoid(pr + qr) * saturate16(qn + self.bias[direction]), 15)
            n = 2 * sigmoid(pn + reset) - 32768
            h = result[time] = n + round_shift(sigmoid(pu + qu) * (h - n), 15)
        state["h"] = h
        return result

    def _scan(self, projections: OnnxTensor, direction: int) -> OnnxTensor:
        matrix, multiplier = self._parameters(direction)

        def cell(past: list[OnnxTensor], projection: OnnxTensor) -> tuple[list[OnnxTensor], OnnxTensor]:
            pu, pr, pn = projection.split(3, 1)
            qu, qr, qn = ((past[0] @ matrix) * multiplier).round_shift(self.shift).split(3, 1)
            reset = (sigmoid_onnx(pr + qr) * (qn + self.bias[direction]).saturate16()).round_shift(15)
            n = sigmoid_onnx(pn + reset) * 2 - 32768
            h = n + (sigmoid_onnx(pu + qu) * (past[0] - n)).round_shift(15)
            return [h], h

        zeros = projections.take(0, 0).take(np.arange(self.hidden), 1) * 0
        return projections.scan(cell, [zeros], backward=direction == 1)
