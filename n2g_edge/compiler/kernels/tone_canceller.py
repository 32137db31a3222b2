"""`CancellerMachine` in TensorIR. The rule that it runs is in `graph/canceller/`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from tvm import tirx

from n2g_edge.compiler.codegen import arithmetic
from n2g_edge.compiler.codegen.code import Code, Expr, Pointer, cast
from n2g_edge.compiler.codegen.kernel import Kernel, Tensor, kernel_for
from n2g_edge.graph.canceller.machine import (
    HARMONICS,
    TURN,
    CancellerMachine,
    LeadState,
    Tone,
    ToneState,
    difference_bits,
)
from n2g_edge.graph.canceller.rule import cancel_step
from n2g_edge.graph.fixed_point import HIGH_WORD_SHIFT
from n2g_edge.graph.ops import PulseCanceller, ToneCanceller


def _split_fields(state: type, first_transient: str) -> tuple[list[str], list[str]]:
    """Return the fields that last between steps, and the transient ones, whose memory all leads share."""
    names = [field.name for field in fields(state)]
    return names[: names.index(first_transient)], names[names.index(first_transient) :]


_LEAD_FIELDS, _TONE_FIELDS = _split_fields(LeadState, "level"), _split_fields(ToneState, "frequency")
_LASTING_WORDS, _TRANSIENT_WORDS = (
    len(lead) + 2 * len(tone) for lead, tone in zip(_LEAD_FIELDS, _TONE_FIELDS, strict=True)
)


@kernel_for(ToneCanceller, PulseCanceller)
def tone_canceller(kernel: Kernel, op: ToneCanceller) -> None:
    source, training, rows = kernel.inputs[0], op.training, kernel.inputs[0].rows
    kernel.keep_output()
    # n2g_set_stimulation leaves its frequency plus 1 here. While it is 0, the declared one holds.
    request = kernel.state("request", 1, "int32")
    kernel.shared.exposed["stimulation_request"] = kernel.state_blocks[-1]
    kernel.shared.exposed["reserved_aliases"] = kernel.store_constant("reserved", op.reserved, "int32", "")
    states = kernel.state("states", source.cols * _LASTING_WORDS, "int32")
    shapes = kernel.state("shapes", op.seeds.size, "int16")
    wave, samples = kernel.scratch("wave", rows, "int32"), kernel.scratch("samples", rows, "int16")
    transient = kernel.scratch("transient", _TRANSIENT_WORDS, "int32")
    tones, seeds = (
        kernel.constant("tones", training.tones, "int32"),
        kernel.constant("seeds", op.seeds, "int16"),
    )
    trained = kernel.constant(
        "trained", np.column_stack([op.deviations, op.levels, training.active]), "int32"
    )
    # Unless these are pinned, LLVM keeps a separate address on the stack for each use of them.
    wave, samples, transient = wave.pin(), samples.pin(), transient.pin()
    for col in kernel.tile_loop(source.cols, "col"):
        frames, harmonics = (source.data + col).pin(), col * op.seeds[0].size
        for row in kernel.loop(rows, "row", kernel.unroll(6)):
            samples[row] = frames[row * source.stride]
        output = Tensor((kernel.output.data + col).pin(), rows, 1, kernel.output.stride)
        lead = _LeadMemory(
            ((states + col * _LASTING_WORDS).pin(), transient),
            (shapes + harmonics).pin(),
            (seeds + harmonics).pin(),
            (trained + col * 4).pin(),
            tones,
            request,
            output,
        )
        machine = _KernelMachine(kernel, kernel, rows, wave, samples, lead)
        machine.flags_sharp_pulses = training.flags_sharp_pulses
        cancel_step(machine)
        output.data[rows * output.stride] = machine.lead.is_unlocked


class _LeadMemory(NamedTuple):
    """Where one lead's memory lies. `trained` holds its deviation, its level and each seed's active bits."""

    states: tuple[Pointer, Pointer]  # lasting and transient
    shapes: Pointer
    seeds: Pointer
    trained: Pointer
    tones: Pointer
    request: Pointer
    output: Tensor


class _MemoryRecord:
    """A state's fields, as words in memory: one run of them for each list of names."""

    _places: dict[str, Pointer]

    def __init__(self, runs: Iterable[Pointer], names: Iterable[list[str]]) -> None:
        vars(self)["_places"] = {
            name: run + at
            for run, run_names in zip(runs, names, strict=True)
            for at, name in enumerate(run_names)
        }

    def __getattr__(self, name: str) -> Expr:
        return self._places[name][0]

    def __setattr__(self, name: str, value: Expr) -> None:
        self._places[name][0] = value


class _KernelMachine(CancellerMachine):
    """`samples` holds the residual, and `wave` the wave or the differences. A routine has no `lead`."""

    def __init__(
        self,
        kernel: Kernel,
        code: Code,
        rows: int,
        wave: Pointer,
        samples: Pointer,
        lead: _LeadMemory | None = None,
    ) -> None:
        self._kernel, self._code, self.rows, self._wave, self._samples = kernel, code, rows, wave, samples
        self._unroll = 1 if code.instruction_set == "thumb1" else kernel.unroll(6)
        if lead:
            self._memory = lead
            self.lead: Any = _MemoryRecord(lead.states, _LEAD_FIELDS)
            self.deviation, self.trained_level = lead.trained[0], lead.trained[1]

    def when(self, condition: Expr) -> Iterator[None]:
        with self._code.when(condition):
            yield

    def tones(self) -> Iterator[Tone]:
        memory = self._memory
        for number in self._code.loop(2, "tone"):
            request = self.select(number > 0, 0, memory.request[0])
            declared = self.select(request > 0, request - 1, memory.tones[2 * number])
            is_seeded = memory.trained[2 + number] >> 2
            yield Tone(self._state(number), number, declared, is_seeded, memory.tones[2 * number + 1])

    def _state(self, number: Expr) -> Any:
        runs = zip(self._memory.states, _LEAD_FIELDS, _TONE_FIELDS, strict=True)
        return _MemoryRecord(
            [(words + (len(lead) + number * len(tone))).pin() for words, lead, tone in runs], _TONE_FIELDS
        )

    def other_state(self, tone: Tone) -> Any:
        return self._state(1 - tone.number)

    def harmonics(self, tone: Tone, bits: Expr) -> Iterator[Expr]:
        code = self._code
        remaining, place = code.variable("remaining", bits), code.variable("place", 0)
        with code.while_nonzero(remaining):
            before = remaining.get()
            if code.instruction_set in ("dsp", "helium"):
                remaining.set(before & (before - 1))
                yield code.let(arithmetic.intrinsic("int32", "cttz", before, tirx.const(True)))
            else:
                harmonic = place.get()
                remaining.set(before >> 1)
                place.set(harmonic + 1)
                with code.when((before & 1) > 0):
                    yield harmonic

    def call_routine(self, function: Callable[..., Any], results: int, *arguments: Expr) -> list[Expr]:
        def write(code: Code, pointers: list[Pointer], values: list[Expr]) -> list[Expr]:
            wave, samples = pointers
            outputs = function(_KernelMachine(self._kernel, code, self.rows, wave, samples), *values)
            return list(outputs) if results else []

        pointers = [self._wave, self._samples]
        return self._kernel.subroutine(
            self._code, function.__name__, write, pointers, list(arguments), results
        )

    def let(self, value: Expr) -> Expr:
        # TVM's simplifier takes exponential time on chains of bound values, and stops at a variable.
        return value if isinstance(value, int) else self._code.variable("value", value).get()

    def select(self, condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
        return self.let(arithmetic.select(condition, if_true, if_false))

    def minimum(self, left: Expr, right: Expr) -> Expr:
        return self.let(arithmetic.minimum(self.let(left), self.let(right)))

    def maximum(self, left: Expr, right: Expr) -> Expr:
        return self.let(arithmetic.maximum(self.let(left), self.let(right)))

    def magnitude(self, value: Expr) -> Expr:
        value = self.let(value)
        return self.select(value < 0, -value, value)

    def saturate(self, value: Expr, bits: int) -> Expr:
        return self.let(arithmetic.saturate(self._code, value, bits))

    def multiply_high(self, left: Expr, right: Expr, plus: Expr = 0) -> Expr:
        left, right = (cast(self.let(value), "int32") for value in (left, right))
        return self.let(arithmetic.requantize(self._code, left, right, HIGH_WORD_SHIFT, plus))

    def multiply_phase(self, left: Expr, right: Expr) -> Expr:
        return self.let(cast(cast(left, "uint32") * cast(right, "uint32"), "int32") & (TURN - 1))

    def divide(self, dividend: Expr, divisor: Expr) -> Expr:
        if self._code.instruction_set == "thumb1":
            return self.call_routine(_KernelMachine.long_division, 1, dividend, divisor)[0]
        return self.let(cast(tirx.truncdiv(cast(dividend, "uint32"), cast(divisor, "uint32")), "int32"))

    def long_division(self, dividend: Expr, divisor: Expr) -> list[Expr]:
        """Divide bit by bit, since the Cortex-M0+ has no divider."""
        remainder, quotient = self._code.variable("remainder", dividend), self._code.variable("quotient", 0)
        for done in self._code.loop(31, "done"):
            with self._code.when((remainder.get() >> (30 - done)) >= divisor):
                remainder.set(remainder.get() - (divisor << (30 - done)))
                quotient.set(quotient.get() + self.bit(30 - done))
        return [quotient.get()]

    def bitwise_and(self, left: Expr, right: Expr) -> Expr:
        return left & right

    def bit(self, place: Expr) -> Expr:
        return self.let(cast(1, "int32") << place)

    def has_bit(self, bits: Expr, place: Expr) -> Expr:
        return self.let((bits >> place) & 1) > 0

    def _pair(self, pairs: Pointer, tone: Tone, harmonic: Expr) -> Pointer:
        return pairs + self.let(2 * (tone.number * HARMONICS[0] + harmonic - 1))

    def shape(self, tone: Tone, harmonic: Expr) -> tuple[Expr, Expr]:
        pair = self._pair(self._memory.shapes, tone, harmonic)
        return pair[0], pair[1]

    def set_shape(self, tone: Tone, harmonic: Expr, real: Expr, imag: Expr) -> None:
        pair = self._pair(self._memory.shapes, tone, harmonic)
        pair[0], pair[1] = real, imag

    def load_seed(self, tone: Tone) -> None:
        shape, seed = (self._pair(pairs, tone, 1) for pairs in (self._memory.shapes, self._memory.seeds))
        for at in self._code.loop_to(self.select(tone.number > 0, 2 * HARMONICS[1], 2 * HARMONICS[0]), "at"):
            shape[at] = seed[at]
        tone.state.active = self._memory.trained[2 + tone.number]

    def clear_wave(self) -> None:
        for row in self._code.loop(self.rows, "row", self._unroll):
            self._wave[row] = 0

    def add_sinusoid(self, first: Expr, earlier: Expr, cosine: Expr) -> None:
        newest, older = self._code.variable("newest", first), self._code.variable("older", earlier)
        for row in self._code.loop(self.rows, "row", self._unroll):
            value = newest.get()
            self._wave[row] = self._wave[row] + value
            newest.set(self.multiply_high(cosine, value) * 4 - older.get())
            older.set(value)

    def subtract_wave(self, gain: Expr, increment: Expr) -> None:
        self.call_routine(_KernelMachine.subtract_scaled, 0, gain, increment)

    def subtract_scaled(self, gain: Expr, increment: Expr) -> None:
        factor = self._code.variable("factor", gain)
        for row in self._code.loop(self.rows, "row", min(self._unroll, 3)):
            self._samples[row] = self.saturate(
                self._samples[row] - self.multiply_high(self._wave[row], factor.get()), 16
            )
            factor.set(factor.get() + increment)

    def take_differences(self) -> Expr:
        earlier, total = (
            self._code.variable("earlier", self.lead.last_residual),
            self._code.variable("total", 0),
        )
        for row in self._code.loop(self.rows, "row", min(self._unroll, 3)):
            sample = self._samples[row]
            difference = self.saturate(sample - earlier.get(), difference_bits(self.rows))
            self._wave[row] = difference
            sign = self.let(difference >> 31)
            total.set(total.get() + (difference ^ sign) - sign)
            earlier.set(sample)
        self.lead.last_residual = earlier.get()
        return total.get()

    def goertzel(self, cosine: Expr) -> tuple[Expr, Expr]:
        newest, older = self._code.variable("newest", 0), self._code.variable("older", 0)
        for row in self._code.loop(self.rows, "row", self._unroll):
            value = newest.get()
            newest.set(self.multiply_high(cosine, value, self._wave[self.rows - 1 - row]) * 4 - older.get())
            older.set(value)
        return newest.get(), older.get()

    def emit_mirror(self) -> None:
        output = self._memory.output
        for row in self._code.loop(self.rows // 2, "row"):
            early, late = row * output.stride, (self.rows - 1 - row) * output.stride
            output.data[early], output.data[late] = output.data[late], output.data[early]

    def emit_residual(self, joined: Expr) -> None:
        output, samples = self._memory.output, self._samples
        with self._code.when(joined):
            jump = self.let((output.data[(self.rows - 1) * output.stride] - samples[0]) * 4)
            for row in self._code.loop(self.rows, "row"):
                line = self.multiply_high(jump, (self.rows - row) * ((1 << 30) // self.rows), samples[row])
                samples[row] = self.saturate(line, 16)
        for row in self._code.loop(self.rows, "row", self._unroll):
            output.data[row * output.stride] = samples[row]
