"""`CancellerMachine` in ONNX. All leads run at once, so each branch is predicated by a mask."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from n2g_edge.graph.canceller.machine import (
    TURN,
    CancellerMachine,
    LeadState,
    Tone,
    ToneState,
    TrainedParameters,
    Value,
    difference_bits,
)
from n2g_edge.graph.canceller.rule import cancel_step
from n2g_edge.graph.onnx_tensor import OnnxTensor

_BITS = 1 << np.arange(24)


def _binary_method(operation: Callable[[OnnxTensor, Any], OnnxTensor], swapped: bool = False) -> Any:
    def method(self: _Lanes, other: Value) -> _Lanes:
        operand = self.tensor.writer.tensor(other.tensor if isinstance(other, _Lanes) else other)
        return _Lanes(operation(operand, self.tensor) if swapped else operation(self.tensor, operand))

    return method


@dataclass(frozen=True, eq=False)
class _Lanes:
    """One value for each lead or, in a loop over harmonics, harmonics x leads. A condition is 0 or 1."""

    tensor: OnnxTensor

    __add__ = __radd__ = _binary_method(OnnxTensor.__add__)
    __mul__ = __rmul__ = __and__ = __rand__ = _binary_method(OnnxTensor.__mul__)
    __or__ = __ror__ = maximum = _binary_method(OnnxTensor.maximum)
    __sub__, __rsub__ = _binary_method(OnnxTensor.__sub__), _binary_method(OnnxTensor.__sub__, swapped=True)
    __lt__, __gt__ = _binary_method(OnnxTensor.__lt__), _binary_method(OnnxTensor.__gt__)
    __mod__, __floordiv__ = _binary_method(OnnxTensor.__mod__), _binary_method(OnnxTensor.__floordiv__)
    minimum = _binary_method(OnnxTensor.minimum)

    def __rshift__(self, places: int) -> _Lanes:
        return self // (1 << places)

    def __neg__(self) -> _Lanes:
        return 0 - self


class _MaskedRecord:
    """A state's fields, which change only in the lanes where the machine's conditions hold."""

    _machine: _OnnxMachine
    _prefix: str

    def __init__(self, machine: _OnnxMachine, prefix: str) -> None:
        vars(self).update(_machine=machine, _prefix=prefix)

    def __getattr__(self, name: str) -> _Lanes:
        return self._machine.state[self._prefix + name]

    def __setattr__(self, name: str, value: Value) -> None:
        self._machine.assign(self._prefix + name, value)


def cancel_in_onnx(steps: OnnxTensor, training: TrainedParameters) -> OnnxTensor:
    """Map steps x rows x leads to the same with one more row, as `ToneCanceller` does."""
    _, rows, leads = steps.shape
    shapes = {field.name: (leads,) for field in fields(LeadState)} | {"output": (rows, leads)}
    for number, seed in enumerate(training.seeds):
        shapes |= {f"{number}{field.name}": (leads,) for field in fields(ToneState)}
        shapes |= {f"{number}{part}": (seed.shape[1], leads) for part in ("real", "imag")}

    def step(past: list[OnnxTensor], samples: OnnxTensor) -> tuple[list[OnnxTensor], OnnxTensor]:
        machine = _OnnxMachine(rows, training, dict(zip(shapes, map(_Lanes, past), strict=True)), samples)
        cancel_step(machine)
        state = {name: machine.state[name].tensor for name in shapes}
        return list(state.values()), state["output"].concat(state["is_unlocked"].reshape(1, -1), axis=0)

    return steps.scan(step, [steps.zeros(*shape) for shape in shapes.values()])


class _OnnxMachine(CancellerMachine):
    def __init__(
        self, rows: int, training: TrainedParameters, state: dict[str, _Lanes], samples: OnnxTensor
    ) -> None:
        self.rows, self.state, self._training, self._writer = rows, state, training, samples.writer
        self.deviation, self.trained_level = self._lanes(training.deviations), self._lanes(training.levels)
        self.flags_sharp_pulses = training.flags_sharp_pulses
        self.lead: Any = _MaskedRecord(self, "")
        self._row_numbers = self._lanes(np.arange(rows)[:, None])
        self._zeros = self._lanes(np.zeros((rows, len(training.levels))))
        state["residual"], self._wave, self._differences = _Lanes(samples), self._zeros, self._zeros
        self._mask: Value = 1
        self._in_harmonics = False

    def _lanes(self, value: Value) -> _Lanes:
        return value if isinstance(value, _Lanes) else _Lanes(self._writer.tensor(value))

    def assign(self, name: str, value: Value, by_harmonic: bool = False) -> None:
        change = (value - self.state[name]) * self._mask
        self.state[name] += _Lanes(change.tensor.sum(0)) if self._in_harmonics and not by_harmonic else change

    def when(self, condition: Value) -> Iterator[None]:
        if condition is not False:
            outer, self._mask = self._mask, self._lanes(condition) * self._mask
            yield
            self._mask = outer

    def tones(self) -> Iterator[Tone]:
        training = self._training
        for number, (declared, learnable) in enumerate(training.tones.tolist()):
            state: Any = _MaskedRecord(self, str(number))
            yield Tone(state, number, declared, self._lanes(training.is_seeded[:, number]), learnable)

    def other_state(self, tone: Tone) -> Any:
        return _MaskedRecord(self, str(1 - tone.number))

    def harmonics(self, tone: Tone, bits: Value) -> Iterator[Value]:
        harmonics = self._lanes(1 + np.arange(self._training.seeds[tone.number].shape[1])[:, None])
        for _ in self.when(self.has_bit(bits, harmonics)):
            self._in_harmonics = True
            yield harmonics
            self._in_harmonics = False

    def select(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        return condition * (if_true - if_false) + if_false

    def minimum(self, left: Value, right: Value) -> Value:
        return self._lanes(left).minimum(right)

    def maximum(self, left: Value, right: Value) -> Value:
        return self._lanes(left).maximum(right)

    def magnitude(self, value: Value) -> Value:
        return _Lanes(abs(self._lanes(value).tensor))

    def multiply_high(self, left: Value, right: Value, plus: Value = 0) -> Value:
        return plus + ((left * right + (1 << 31)) >> 32)

    def multiply_phase(self, left: Value, right: Value) -> Value:
        return left * right % TURN

    def divide(self, dividend: Value, divisor: Value) -> Value:
        # A masked lane may hold a divisor of 0.
        return self._lanes(dividend) // self.maximum(divisor, 1)

    def bitwise_and(self, left: Value, right: Value) -> Value:
        return _Lanes(self._lanes(left).tensor.apply("BitwiseAnd", self._lanes(right).tensor))

    def bit(self, place: Value) -> Value:
        return _Lanes(place.tensor.index(_BITS))

    def has_bit(self, bits: Value, place: Value) -> Value:
        return self._lanes(bits) // self.bit(place) % 2

    def shape(self, tone: Tone, harmonic: Value) -> tuple[Value, Value]:
        return self.state[f"{tone.number}real"], self.state[f"{tone.number}imag"]

    def set_shape(self, tone: Tone, harmonic: Value, real: Value, imag: Value) -> None:
        self.assign(f"{tone.number}real", real, by_harmonic=True)
        self.assign(f"{tone.number}imag", imag, by_harmonic=True)

    def load_seed(self, tone: Tone) -> None:
        seed = self._training.seeds[tone.number]
        self.set_shape(tone, 0, *map(self._lanes, seed.T))
        tone.state.active = self._lanes(self._training.active[:, tone.number])

    def clear_wave(self) -> None:
        self._wave = self._zeros

    def add_sinusoid(self, first: Value, earlier: Value, cosine: Value) -> None:
        def resonate(past: Sequence[_Lanes], _: _Lanes) -> tuple[list[_Lanes], _Lanes]:
            return [self.multiply_high(cosine, past[0]) * 4 - past[1], past[0]], past[0]

        waves = self._scan(self._row_numbers, resonate, [first, earlier]) * self._mask
        self._wave += _Lanes(waves.tensor.sum(1)) if self._in_harmonics else waves

    def subtract_wave(self, gain: Value, increment: Value) -> None:
        tone = self.multiply_high(self._wave, self._row_numbers * increment + gain)
        self.assign("residual", self.saturate(self.state["residual"] - tone, 16))

    def take_differences(self) -> Value:
        residual = self.state["residual"]
        joined = self.state["last_residual"].tensor.reshape(1, -1).concat(residual.tensor, axis=0)
        earlier = _Lanes(joined.take(np.arange(self.rows), 0))
        self._differences = self.saturate(residual - earlier, difference_bits(self.rows))
        self.lead.last_residual = self._row(residual, self.rows - 1)
        return _Lanes(abs(self._differences.tensor).sum(0))

    def goertzel(self, cosine: Value) -> tuple[Value, Value]:
        def resonate(past: Sequence[_Lanes], difference: _Lanes) -> tuple[list[_Lanes], _Lanes]:
            newest = self.multiply_high(cosine, past[0], difference) * 4 - past[1]
            return [newest, past[0]], newest

        sums = self._scan(self._differences, resonate, [cosine * 0] * 2, backward=True)
        return self._row(sums, 0), self._row(sums, 1)

    def emit_mirror(self) -> None:
        self.assign("output", self._row(self.state["output"], np.arange(self.rows)[::-1]))

    def emit_residual(self, joined: Value) -> None:
        residual = self.state["residual"]
        jump = (self._row(self.state["output"], self.rows - 1) - self._row(residual, 0)) * joined * 4
        line = self.multiply_high(jump, (self.rows - self._row_numbers) * ((1 << 30) // self.rows))
        self.assign("output", self.saturate(residual + line, 16))

    def _row(self, rows: _Lanes, index: Any) -> _Lanes:
        return _Lanes(rows.tensor.take(index, 0))

    def _scan(self, rows: _Lanes, body: Any, initial: list[_Lanes], backward: bool = False) -> _Lanes:
        def tensor_body(past: list[OnnxTensor], row: OnnxTensor) -> tuple[list[OnnxTensor], OnnxTensor]:
            state, result = body(list(map(_Lanes, past)), _Lanes(row))
            return [lanes.tensor for lanes in state], result.tensor

        return _Lanes(rows.tensor.scan(tensor_body, [lanes.tensor for lanes in initial], backward))
