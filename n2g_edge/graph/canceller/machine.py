"""The canceller's state, and the abstract machine whose operations its rule is written in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# An integer or a condition: a Python value, a row of an ONNX tensor or a TensorIR expression.
Value = Any

TURN_BITS = 26  # a phase of one turn is 1 << TURN_BITS
TURN = 1 << TURN_BITS
AMPLITUDE_BITS = 10  # fraction bits of an amplitude in ADC counts
AMPLITUDE_WIDTH = 17 + AMPLITUDE_BITS  # all its bits
SHAPE_BITS = 12  # fraction bits of a harmonic's amplitude over the fundamental's
# How many harmonics are followed: the stimulator's, then the mains'.
HARMONICS = (20, 7)
# Thresholds on a tone's age, in steps: the loops have pulled in, a seed has had its trial, the tone counts
# as locked, and the age stops rising.
PULLED_IN, SEED_TRIED, LOCKED, OLDEST = 4, 12, 36, 250


@dataclass(slots=True)
class LeadState:
    """What one lead keeps from step to step. A level is the mean size of the residual's first differences."""

    last_residual: Value = 0
    usual_level: Value = 0
    bad_steps: Value = 0  # counts up in a step that is disturbed, and otherwise down
    was_concealed: Value = 0  # whether the last step's output was replaced
    # These are valid within one step only.
    level: Value = 0
    largest_error: Value = 0  # of the tones that jumped
    is_disturbed: Value = 0  # by a jump, or by a brief rise of the level
    lock_status: Value = 0  # 0 with no tone, 1 if every tone is locked, and 2 while any is locking
    large_harmonics: Value = 0  # among the stimulator's last few
    is_unlocked: Value = 0


@dataclass(slots=True)
class ToneState:
    """What one lead keeps of one tone. An error is the fundamental's complex amplitude in the residual."""

    declared: Value = 0  # the frequency, in phase a sample; 0 if there is no such tone
    age: Value = 0  # steps of learning so far; 0 while it searches
    evidence: Value = 0  # a one-sided CUSUM of steps in which the tone was detected
    phase: Value = 0  # in the middle of the step
    drift: Value = 0  # phase a step beyond the declared frequency's, with 4 more fraction bits
    chirp: Value = 0  # its change a step
    gain: Value = 0  # the fundamental's amplitude in the middle of the step
    gain_rate: Value = 0  # its change a step
    gain_acceleration: Value = 0  # the rate's change a step
    peak_gain: Value = 0  # the gain at which the shape was learnt
    phase_memory: Value = 0  # steps over which each loop fits its line
    gain_memory: Value = 0
    phase_bias: Value = 0  # recent means of each loop's error
    gain_bias: Value = 0
    noise: Value = 0  # the mean change of the error from step to step
    jumps: Value = 0  # steps in a row whose error was far above the noise
    active: Value = 0  # bit k is set if harmonic k is large enough to subtract
    last_real: Value = 0  # the last step's error
    last_imag: Value = 0
    # These are valid within one step only.
    frequency: Value = 0  # with the drift
    first_phase: Value = 0  # at the step's first sample
    error_real: Value = 0  # this step's error
    error_imag: Value = 0
    error_size: Value = 0  # its magnitude


@dataclass(frozen=True)
class Tone:
    """One lead's view of one tone."""

    state: ToneState
    number: Value  # 0 for the stimulator, and 1 for the mains
    declared: Value  # the frequency that it should have now
    is_seeded: Value
    learnable: Value  # bit k is set if harmonic k may be learnt


@dataclass(frozen=True, eq=False)
class TrainedParameters:
    """What a canceller takes from its model, as a `ToneCanceller` describes it."""

    tones: np.ndarray  # each one's frequency and learnable bits
    seeds: list[np.ndarray]  # for each tone, leads x harmonics x 2
    deviations: np.ndarray
    levels: np.ndarray
    flags_sharp_pulses: bool

    @cached_property
    def active(self) -> np.ndarray:
        """Leads x tones: the harmonics that each seed holds, as bits."""
        return np.column_stack([seed.any(axis=2) @ (2 << np.arange(seed.shape[1])) for seed in self.seeds])

    @property
    def is_seeded(self) -> np.ndarray:
        """Leads x tones: above 0 where the seed holds more than a fundamental."""
        return self.active >> 2


class CancellerMachine(ABC):
    """Runs the rule for one step of one lead. No value passes 32 bits.

    `rows` is the number of samples in a step. `deviation` and `trained_level` are the lead's deviation and
    level in training, both as amplitudes. In the formulas below, high() is `multiply_high`.
    """

    rows: int
    lead: LeadState
    deviation: Value
    trained_level: Value
    flags_sharp_pulses: bool  # as a PulseCanceller does

    # Control

    @abstractmethod
    def when(self, condition: Value) -> Iterable[None]:
        """Run the body of a `for` only if the condition holds. Only state outlasts the body."""

    @abstractmethod
    def tones(self) -> Iterable[Tone]:
        """Run the body for the stimulator, and then for the mains."""

    @abstractmethod
    def other_state(self, tone: Tone) -> ToneState:
        """Return the state of the lead's other tone, to read."""

    @abstractmethod
    def harmonics(self, tone: Tone, bits: Value) -> Iterable[Value]:
        """Run the body for each set bit. The runs are independent, so they may only add to state."""

    # Arithmetic

    @abstractmethod
    def select(self, condition: Value, if_true: Value, if_false: Value) -> Value: ...

    @abstractmethod
    def minimum(self, left: Value, right: Value) -> Value: ...

    @abstractmethod
    def maximum(self, left: Value, right: Value) -> Value: ...

    @abstractmethod
    def magnitude(self, value: Value) -> Value: ...

    @abstractmethod
    def multiply_high(self, left: Value, right: Value, plus: Value = 0) -> Value:
        """Return plus + round_shift(left * right, 32)."""

    @abstractmethod
    def multiply_phase(self, left: Value, right: Value) -> Value:
        """Return left * right modulo one turn."""

    @abstractmethod
    def divide(self, dividend: Value, divisor: Value) -> Value:
        """Return the floor of a quotient of positive numbers."""

    @abstractmethod
    def bitwise_and(self, left: Value, right: Value) -> Value: ...

    @abstractmethod
    def bit(self, place: Value) -> Value:
        """Return 1 << place."""

    @abstractmethod
    def has_bit(self, bits: Value, place: Value) -> Value: ...

    def clip(self, value: Value, limit: Value) -> Value:
        return self.maximum(self.minimum(value, limit), -limit)

    def saturate(self, value: Value, bits: int) -> Value:
        return self.maximum(self.minimum(value, (1 << (bits - 1)) - 1), -(1 << (bits - 1)))

    def let(self, value: Value) -> Value:
        """Compute a value once."""
        return value

    def call_routine(self, function: Callable[..., Any], results: int, *arguments: Value) -> Any:
        """Return function(machine, *arguments), which gives `results` values and reads no lead or tone.

        On the device, all calls share one copy of its code, whose symbol is made from the function's name.
        """
        return function(self, *arguments)

    # The tone's shape: each harmonic's complex amplitude, in 16 bits

    @abstractmethod
    def shape(self, tone: Tone, harmonic: Value) -> tuple[Value, Value]: ...

    @abstractmethod
    def set_shape(self, tone: Tone, harmonic: Value, real: Value, imag: Value) -> None: ...

    @abstractmethod
    def load_seed(self, tone: Tone) -> None:
        """Set the shape to the seed, and `active` to its harmonics that are not zero."""

    # Passes over the step. The residual starts as the lead's samples.

    @abstractmethod
    def clear_wave(self) -> None:
        """Set the wave to zeros. This overwrites the differences, which share its memory."""

    @abstractmethod
    def add_sinusoid(self, first: Value, earlier: Value, cosine: Value) -> None:
        """Add y to the wave: y[0] = first, y[-1] = earlier, y[n] = 4 * high(cosine, y[n-1]) - y[n-2]."""

    @abstractmethod
    def subtract_wave(self, gain: Value, increment: Value) -> None:
        """Set residual[n] to saturate16(residual[n] - high(wave[n], gain + n * increment))."""

    @abstractmethod
    def take_differences(self) -> Value:
        """Keep d[n] = residual[n] - residual[n-1], within `difference_bits`, and return the sum of |d|."""

    @abstractmethod
    def goertzel(self, cosine: Value) -> tuple[Value, Value]:
        """Return s[0] and s[1] of s[n] = 4 * (high(cosine, s[n+1]) + d[n]) - s[n+2], run backwards."""

    @abstractmethod
    def emit_mirror(self) -> None:
        """Conceal this step: output the last step's output backwards, so that the two join."""

    @abstractmethod
    def emit_residual(self, joined: Value) -> None:
        """Output the residual. If `joined`, first add a line from (last output - residual[0]) down to 0.

        With that difference as jump, sample n gains high(jump << 2, (rows - n) * ((1 << 30) // rows)), and
        is saturated.
        """


def difference_bits(rows: int) -> int:
    """Return the width to which differences are saturated, so that Goertzel's sums stay within 31 bits."""
    return min(16, ((1 << 28) // (rows * (rows + 1))).bit_length())
