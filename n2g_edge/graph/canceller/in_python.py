"""`CancellerMachine` on Python integers, since rounding inside its loops leaves nothing to vectorise."""

from collections.abc import Iterable

from n2g_edge.graph.canceller.machine import (
    HARMONICS,
    TURN,
    CancellerMachine,
    LeadState,
    Tone,
    ToneState,
    TrainedParameters,
    difference_bits,
)
from n2g_edge.graph.canceller.rule import cancel_step

_HALF = 1 << 31


class PythonMachine(CancellerMachine):
    """One lead's canceller, from reset."""

    minimum, maximum, magnitude = staticmethod(min), staticmethod(max), staticmethod(abs)  # type: ignore[assignment]

    def __init__(self, rows: int, training: TrainedParameters, lead: int) -> None:
        self.rows, self._training, self._number = rows, training, lead
        self.deviation, self.trained_level = int(training.deviations[lead]), int(training.levels[lead])
        self.flags_sharp_pulses = training.flags_sharp_pulses
        self.lead, self.states = LeadState(), [ToneState() for _ in HARMONICS]
        self.shapes = [[(0, 0)] * count for count in HARMONICS]
        self._wave, self._output, self._residual, self._differences = ([0] * rows for _ in range(4))
        self._tones: list[Tone] = []

    def run(self, steps: list[list[int]], stimulation: int | None = None) -> list[list[int]]:
        """Return each step's cancelled samples, followed by a number above 0 if it was unlocked.

        `stimulation` is a frequency that replaces the declared one.
        """
        tones, is_seeded = self._training.tones.tolist(), self._training.is_seeded[self._number].tolist()
        tones[0][0] = tones[0][0] if stimulation is None else stimulation
        self._tones = [
            Tone(self.states[number], number, declared, is_seeded[number], learnable)
            for number, (declared, learnable) in enumerate(tones)
        ]
        results = []
        for self._residual in steps:
            cancel_step(self)
            results.append([*self._output, self.lead.is_unlocked])
        return results

    def when(self, condition: bool) -> Iterable[None]:
        return (None,) if condition else ()

    def tones(self) -> Iterable[Tone]:
        return self._tones

    def other_state(self, tone: Tone) -> ToneState:
        return self.states[1 - tone.number]

    def harmonics(self, tone: Tone, bits: int) -> Iterable[int]:
        return [place for place in range(bits.bit_length()) if bits >> place & 1]

    def select(self, condition: bool, if_true: int, if_false: int) -> int:
        return if_true if condition else if_false

    def multiply_high(self, left: int, right: int, plus: int = 0) -> int:
        return plus + ((left * right + _HALF) >> 32)

    def multiply_phase(self, left: int, right: int) -> int:
        return left * right % TURN

    def divide(self, dividend: int, divisor: int) -> int:
        return dividend // divisor

    def bitwise_and(self, left: int, right: int) -> int:
        return left & right

    def bit(self, place: int) -> int:
        return 1 << place

    def has_bit(self, bits: int, place: int) -> bool:
        return bool(bits >> place & 1)

    def shape(self, tone: Tone, harmonic: int) -> tuple[int, int]:
        return self.shapes[tone.number][harmonic - 1]

    def set_shape(self, tone: Tone, harmonic: int, real: int, imag: int) -> None:
        self.shapes[tone.number][harmonic - 1] = real, imag

    def load_seed(self, tone: Tone) -> None:
        seed = self._training.seeds[tone.number][self._number].tolist()
        self.shapes[tone.number] = [(real, imag) for real, imag in seed]
        tone.state.active = int(self._training.active[self._number, tone.number])

    def clear_wave(self) -> None:
        self._wave = [0] * self.rows

    def add_sinusoid(self, first: int, earlier: int, cosine: int) -> None:
        wave = self._wave
        for row in range(self.rows):
            wave[row] += first
            first, earlier = ((cosine * first + _HALF) >> 32 << 2) - earlier, first

    def subtract_wave(self, gain: int, increment: int) -> None:
        self._residual = _saturate_all(
            [
                sample - ((part * (gain + row * increment) + _HALF) >> 32)
                for row, (sample, part) in enumerate(zip(self._residual, self._wave, strict=True))
            ],
            16,
        )

    def take_differences(self) -> int:
        differences = list(map(int.__sub__, self._residual, [self.lead.last_residual, *self._residual]))
        self._differences = _saturate_all(differences, difference_bits(self.rows))
        self.lead.last_residual = self._residual[-1]
        return sum(map(abs, self._differences))

    def goertzel(self, cosine: int) -> tuple[int, int]:
        first = second = 0
        for difference in reversed(self._differences):
            first, second = ((((cosine * first + _HALF) >> 32) + difference) << 2) - second, first
        return first, second

    def emit_mirror(self) -> None:
        self._output = self._output[::-1]

    def emit_residual(self, joined: bool) -> None:
        samples = self._residual
        if joined:
            jump, unit = (self._output[-1] - samples[0]) * 4, (1 << 30) // self.rows
            line = (self.multiply_high(jump, (self.rows - row) * unit) for row in range(self.rows))
            samples = _saturate_all(list(map(int.__add__, samples, line)), 16)
        self._output = samples


def _saturate_all(values: list[int], bits: int) -> list[int]:
    high = (1 << (bits - 1)) - 1
    if -high <= min(values) and max(values) <= high:
        return values
    return [max(min(value, high), -high - 1) for value in values]
