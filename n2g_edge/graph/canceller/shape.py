"""Learning a tone's shape, each harmonic's amplitude over the fundamental's, by least mean squares (LMS)."""

from n2g_edge.graph.canceller.arithmetic import norm, ratio
from n2g_edge.graph.canceller.harmonics import alias_of, measure_harmonic
from n2g_edge.graph.canceller.machine import (
    HARMONICS,
    LOCKED,
    PULLED_IN,
    SEED_TRIED,
    SHAPE_BITS,
    TURN,
    TURN_BITS,
    CancellerMachine,
    Tone,
    ToneState,
    Value,
)

# Ages, in steps. Low harmonics are learnt first, since their errors would leak into the high ones.
_LOW_LEARNT, _AVERAGED_FROM, _MEASURED_EVERY_STEP, _SETTLED = 14, 22, 56, 200
_LOW_HARMONICS = 9
_LEAST_AGE, _WRONG_HARMONIC_AGE = 28, 3
_HASH_MULTIPLIER = 0x1E3779B1
_LAST_FOUR_HARMONICS = 0b1111 << (HARMONICS[0] - 3)


def learn_shape(machine: CancellerMachine, tone: Tone) -> None:
    """Measure every harmonic while the tone is young, and later a few at random."""
    state, other = tone.state, machine.other_state(tone)
    is_strong = (state.gain > state.noise * 2) | ((state.age < LOCKED) & (state.gain > machine.deviation))
    is_ready = state.age > machine.select(tone.is_seeded > 0, SEED_TRIED, PULLED_IN - 1)
    # Wait while the other tone is still learning, or its uncancelled harmonics would be learnt here.
    is_other_learnt = (other.age > _AVERAGED_FROM) | (other.gain < machine.deviation)
    may_learn = (state.age < LOCKED) | (is_other_learnt & (machine.lead.bad_steps < 2))
    for _ in machine.when(is_strong & is_ready & may_learn):
        random_bits, age = machine.multiply_phase(state.phase, _HASH_MULTIPLIER), machine.let(state.age)
        selected, count = _select_harmonics(machine, age, random_bits)
        for harmonic in machine.harmonics(tone, machine.bitwise_and(selected, tone.learnable)):
            alias = alias_of(machine, state.frequency, harmonic)
            for _ in machine.when(_is_clear_of(machine, state, alias) & _is_clear_of(machine, other, alias)):
                least = machine.select(harmonic > _LOW_HARMONICS, 5, 3)
                rate = machine.divide(1 << 28, machine.maximum(count, least))
                _learn_harmonic(machine, tone, harmonic, rate, (random_bits >> 10) % 4096, age < _SETTLED)
        state.age = machine.maximum(state.age, machine.minimum(age, _LEAST_AGE))


def flag_sharp_pulses(machine: CancellerMachine, tone: Tone) -> None:
    """Unlock while three of the stimulator's last four harmonics exceed 3/16 of the lead's deviation.

    The harmonics after them are then about as large, and together leave a quarter of the signal or more. One
    or two may be large by chance, where they land on a rhythm.
    """
    state, lead = tone.state, machine.lead
    for _ in machine.when((tone.number < 1) & (state.age > LOCKED)):
        lead.large_harmonics = 0
        for harmonic in machine.harmonics(tone, _LAST_FOUR_HARMONICS):
            half_size = _half_amplitude(machine, state.gain, *machine.shape(tone, harmonic))
            lead.large_harmonics += machine.select(half_size > machine.deviation * 3 >> 5, 1, 0)
        lead.is_unlocked += machine.select(lead.large_harmonics > 2, 1, 0)


def _half_amplitude(machine: CancellerMachine, gain: Value, real: Value, imag: Value) -> Value:
    """Return half the amplitude that a harmonic of the shape has at this gain."""
    return machine.multiply_high(gain * 16, norm(machine, real, imag) * (1 << (27 - SHAPE_BITS)))


def _is_clear_of(machine: CancellerMachine, state: ToneState, alias: Value) -> Value:
    """Say whether an alias lies outside the bandwidth of a tone's loops, which is wider for fast loops."""
    distance = machine.magnitude(alias - alias_of(machine, state.frequency, 1))
    memory = machine.minimum(machine.minimum(state.gain_memory, state.phase_memory), 11)
    return (distance * (memory + 1) > TURN // machine.rows) | (state.gain < state.noise)


def _select_harmonics(machine: CancellerMachine, age: Value, random_bits: Value) -> tuple[Value, Value]:
    """Return the harmonics to measure, as bits, and about how many measurements each one's mean holds."""
    place = random_bits >> (TURN_BITS - 4)
    # A short step leaves cycles to spare, and each measurement in it is noisier.
    is_frequent = age < (_SETTLED if machine.rows > 32 else 1 << 15)
    random_harmonics = machine.select(
        is_frequent, machine.bit(place % 4) * 0x111111, machine.bit(place) * 0x10001
    )
    all_harmonics = machine.select(age < _LOW_LEARNT, (2 << _LOW_HARMONICS) - 1, (1 << 24) - 1)
    is_young = age < _MEASURED_EVERY_STEP
    later = _MEASURED_EVERY_STEP - _AVERAGED_FROM + ((age - _MEASURED_EVERY_STEP) >> 2)
    count = machine.select(is_young, age - _AVERAGED_FROM, machine.minimum(later, 48))
    return machine.select(is_young, all_harmonics, random_harmonics), count


def _learn_harmonic(
    machine: CancellerMachine,
    tone: Tone,
    harmonic: Value,
    rate: Value,
    dither: Value,
    is_young: Value,
) -> None:
    """Take one LMS step for a harmonic, and decide whether it is large enough to subtract."""
    state, usual_level = tone.state, machine.lead.usual_level
    *errors, weight = measure_harmonic(machine, state, harmonic)
    was_active = machine.has_bit(state.active, harmonic)
    unsubtracted = machine.select(was_active, 0, state.gain * 16)
    # A step counts for less at a lower current.
    rate = machine.multiply_high(ratio(machine, state.gain, state.peak_gain) * 2, rate * 4) * 2
    parts = []
    for error, part in zip(errors, machine.shape(tone, harmonic), strict=True):
        error -= machine.multiply_high(unsubtracted, part * (1 << (28 - SHAPE_BITS)))
        # Dither keeps the smallest corrections from rounding to nothing.
        step = machine.multiply_high(ratio(machine, error, state.peak_gain), rate, dither) >> 12
        parts.append(machine.saturate(part + step, 16))
    machine.set_shape(tone, harmonic, *parts)
    # Subtracting a harmonic that is no larger than its own error would only add noise and cycles.
    size = _half_amplitude(machine, state.peak_gain, *parts)
    is_active = machine.multiply_high(size, weight) > (usual_level >> 6) - (usual_level >> 8)
    bit = machine.bit(harmonic)
    state.active += machine.select(is_active, bit, 0) - machine.select(was_active, bit, 0)
    # Below 35 Hz, a burst of a neural rhythm could pass either of the next two tests.
    is_reliable = was_active & (weight > min((11 << 30) // machine.rows, 1 << 29))
    # If the last harmonics are large, so are those after them, which are not followed.
    is_last, is_on = harmonic > HARMONICS[0] - 2, state.gain * 4 > state.peak_gain
    is_too_rich = is_reliable & is_last & is_on & (size > machine.deviation >> 2)
    machine.lead.is_unlocked += machine.select(is_too_rich, 1, 0)
    # An error that fills most of the residual sets the tone's age back, and if it lasts, ends the lock.
    level = machine.maximum(machine.lead.level, usual_level)
    is_wrong = is_reliable & (
        machine.multiply_high(norm(machine, *errors) * 8, weight) > level + (level >> 2)
    )
    state.age -= machine.select(is_wrong, machine.select(is_young, 1, 8) * _WRONG_HARMONIC_AGE, 0)
