"""One step of one lead: subtract the predicted tones, and correct the prediction from the residual.

A tone is a gain times a shape, a sum of harmonics, read at a phase. The fundamental's error drives a gain
loop and a phase-locked loop. Every harmonic follows those, so none needs a notch: its amplitude is only
averaged, over many seconds. A step that is corrupted by a jump of the current is concealed: it is replaced
by the step before it, reversed.
"""

from n2g_edge.graph.canceller.arithmetic import norm, ratio
from n2g_edge.graph.canceller.harmonics import (
    add_harmonic,
    alias_of,
    measure_harmonic,
)
from n2g_edge.graph.canceller.loops import extrapolate, realign, track
from n2g_edge.graph.canceller.machine import (
    AMPLITUDE_BITS,
    AMPLITUDE_WIDTH,
    LOCKED,
    OLDEST,
    PULLED_IN,
    SEED_TRIED,
    SHAPE_BITS,
    TURN,
    CancellerMachine,
    Tone,
    Value,
)
from n2g_edge.graph.canceller.shape import flag_sharp_pulses, learn_shape

_EVIDENCE_THRESHOLD = 21
_MOST_BAD_STEPS, _BRIEF_STEPS = 12, 3
_KEPT_FROM_AGE = 20
# A tone under this many of the lead's deviations cannot corrupt a step, and does little harm as it locks.
_STRONG_DEVIATIONS = 2
_FAST_LOOP_MEMORY = 16


def cancel_step(machine: CancellerMachine) -> None:
    lead = machine.lead
    lead.largest_error = lead.lock_status = lead.is_unlocked = 0
    for tone in machine.tones():
        _subtract_tone(machine, tone)
    lead.level = machine.multiply_high(machine.take_differences() * 64, (1 << 30) // machine.rows) * 64
    for tone in machine.tones():
        for _ in machine.when(tone.declared > 0):
            _measure_error(machine, tone)
    _detect_disturbance(machine)
    for tone in machine.tones():
        for _ in machine.when(tone.declared > 0):
            _update_tone(machine, tone)
    lead.bad_steps = machine.select(lead.bad_steps > _MOST_BAD_STEPS, 0, lead.bad_steps)
    is_concealed = machine.select(_needs_concealment(machine), 1, 0)
    for _ in machine.when(is_concealed > 0):
        machine.emit_mirror()
    for _ in machine.when(is_concealed < 1):
        machine.emit_residual(lead.was_concealed > 0)
    lead.was_concealed = is_concealed


def _subtract_tone(machine: CancellerMachine, tone: Tone) -> None:
    state = tone.state
    for _ in machine.when(machine.magnitude(tone.declared - state.declared) > 0):
        state.declared, state.age, state.evidence = tone.declared, 0, 0
    for _ in machine.when(state.age < 1):
        state.gain = state.drift = 0
    state.frequency = machine.multiply_high(state.drift, (1 << 28) // machine.rows, state.declared)
    state.first_phase = (state.phase - machine.multiply_phase(state.frequency, machine.rows // 2)) % TURN
    # A tone that is switched off leaves the samples exactly as they are.
    state.error_real = -state.gain
    for _ in machine.when(machine.magnitude(state.gain) * 4 > state.noise):
        machine.clear_wave()
        for harmonic in machine.harmonics(tone, state.active):
            add_harmonic(machine, state, harmonic, *machine.shape(tone, harmonic))
        increment = machine.multiply_high(state.gain_rate * 4, (1 << 30) // machine.rows)
        machine.subtract_wave(state.gain - (state.gain_rate >> 1), increment)
        state.error_real = 0


def _measure_error(machine: CancellerMachine, tone: Tone) -> None:
    """Measure the fundamental that is left in the residual, and count it as a jump if it is large."""
    state, lead = tone.state, machine.lead
    real, imag, _ = measure_harmonic(machine, state, 1)
    state.error_real, state.error_imag = machine.saturate(state.error_real + real, AMPLITUDE_WIDTH), imag
    state.error_size = norm(machine, state.error_real, imag)
    is_strong = machine.maximum(state.peak_gain, state.error_size) > machine.deviation * _STRONG_DEVIATIONS
    least_jump = state.noise * 3 + (state.gain >> 6) + (machine.deviation >> 1)
    is_jump = is_strong & (state.age > PULLED_IN) & (state.error_size > least_jump)
    state.jumps = machine.select(is_jump, state.jumps + 1, 0)
    lead.largest_error = machine.maximum(lead.largest_error, machine.select(is_jump, state.error_size, 0))
    lock_status = machine.select((state.age < LOCKED) & (state.gain * 4 > state.peak_gain), 2, 1)
    lead.lock_status = machine.maximum(
        lead.lock_status, machine.select((state.age > 0) & is_strong, lock_status, 0)
    )


def _detect_disturbance(machine: CancellerMachine) -> None:
    """Count the steps that hold a jump, or a residual far above the usual one. Too many end the lock."""
    lead = machine.lead
    is_locked, has_jump = machine.magnitude(lead.lock_status - 1) < 1, lead.largest_error > 0
    usual_level = machine.minimum(lead.usual_level, machine.trained_level * 4)
    is_raised = is_locked & (lead.level > usual_level * 2)
    is_brief = lead.bad_steps < _BRIEF_STEPS
    lead.is_disturbed = machine.select(has_jump | (is_raised & is_brief), 1, 0)
    lead.bad_steps = machine.maximum(lead.bad_steps + machine.select(has_jump | is_raised, 1, -1), 0)
    change = machine.let(lead.level - lead.usual_level)
    locked_update = machine.select(change > 0, machine.minimum(change, usual_level) >> 5, change >> 4)
    lead.usual_level += machine.select(is_locked, locked_update, change >> 2)


def _needs_concealment(machine: CancellerMachine) -> Value:
    """Say whether to replace this step. A heartbeat disturbs it less, and the models tolerate that."""
    lead = machine.lead
    is_large = (lead.largest_error > machine.deviation * 3) | (lead.level > lead.usual_level * 5)
    is_lasting = (lead.largest_error > 0) & (lead.was_concealed > 0)
    is_swamped = (lead.is_unlocked > 0) & (lead.level > machine.trained_level * 4)
    return is_swamped | ((lead.is_disturbed > 0) & (is_large | is_lasting))


def _update_tone(machine: CancellerMachine, tone: Tone) -> None:
    state, lead = tone.state, machine.lead
    real, imag = state.error_real, state.error_imag
    change = machine.saturate(norm(machine, real - state.last_real, imag - state.last_imag), AMPLITUDE_WIDTH)
    for _ in machine.when(state.age < 1):
        _detect_tone(machine, tone, change)
    state.last_real, state.last_imag = real, imag
    for _ in machine.when(state.age > 0):
        _update_lock(machine, tone, change)
    excess = machine.let(change - state.noise)
    locked_update = machine.select(lead.is_disturbed < 1, machine.minimum(excess, state.noise) >> 5, 0)
    noise = state.noise + machine.select((state.age < LOCKED) & (state.jumps < 1), excess >> 2, locked_update)
    state.noise = machine.maximum(noise, 1 << (AMPLITUDE_BITS - 2))
    state.phase = (
        state.phase + machine.multiply_phase(state.declared, machine.rows) + (state.drift >> 4)
    ) % TURN


def _detect_tone(machine: CancellerMachine, tone: Tone, change: Value) -> None:
    """Start to lock once a one-sided CUSUM has counted enough steps with a steady error."""
    state, lead, other = tone.state, machine.lead, machine.other_state(tone)
    weight = machine.select(state.error_size > machine.deviation * _STRONG_DEVIATIONS, 7, 3)
    evidence = state.evidence + machine.select(change * 10 < state.error_size * 7, weight, -1)
    state.evidence = machine.maximum(evidence, 0)
    large_size = machine.deviation * 2 * _STRONG_DEVIATIONS
    is_large = (state.error_size > large_size) & (lead.is_disturbed < 1)
    if machine.flags_sharp_pulses:
        # A heartbeat or a burst is large for one step. A tone stays so, and a huge one cannot wait.
        earlier_size = norm(machine, state.last_real, state.last_imag)
        is_large &= machine.maximum(earlier_size, state.error_size >> 2) > large_size
    lead.is_unlocked = machine.select(is_large, 1, lead.is_unlocked)
    for _ in machine.when(state.evidence > _EVIDENCE_THRESHOLD - 1):
        # A small error at the alias of the other tone's second harmonic is left to that tone.
        distance = alias_of(machine, other.frequency, 2) - alias_of(machine, state.frequency, 1)
        is_small = (other.age < LOCKED) & (
            state.error_size * 3 < machine.maximum(other.gain, other.error_size)
        )
        is_other_harmonic = is_small & (machine.magnitude(distance) < TURN // 8 // machine.rows)
        state.age, state.evidence = (
            machine.select(is_other_harmonic, 0, 1),
            machine.select(is_other_harmonic, 0, _EVIDENCE_THRESHOLD),
        )
        machine.load_seed(tone)
        state.gain_rate = state.gain_acceleration = state.phase_bias = state.gain_bias = 0


def _update_lock(machine: CancellerMachine, tone: Tone, change: Value) -> None:
    """Update the loops and the shape of a detected tone, and drop its lock after too many bad steps."""
    state, lead = tone.state, machine.lead
    is_lost = lead.bad_steps > _MOST_BAD_STEPS
    # The first step of a jump holds only part of it, and one tone's jump leaks into the other's error.
    needs_realignment = (state.age < 3) | ((state.jumps > 1) & (state.error_size > lead.largest_error - 1))
    for _ in machine.when(needs_realignment):
        realign(machine, tone, change)
    for _ in machine.when(lead.largest_error < 1):
        for _ in machine.when(lead.is_disturbed < 1):
            learn_shape(machine, tone)
            _subtract_phase_error(machine, tone)
        for _ in machine.when(state.age > 2):
            track(machine, tone)
        _update_age(machine, tone)
    extrapolate(machine, tone)
    if machine.flags_sharp_pulses:
        flag_sharp_pulses(machine, tone)
    for _ in machine.when(is_lost | (state.age < LOCKED)):
        is_wrong = is_lost | (lead.level > machine.trained_level * 4)
        is_strong = (
            machine.select(is_wrong, state.peak_gain, state.gain) > machine.deviation * _STRONG_DEVIATIONS
        )
        lead.is_unlocked = machine.select(is_strong, 1, lead.is_unlocked)
        for _ in machine.when(is_lost):
            state.age = state.evidence = 0


def _subtract_phase_error(machine: CancellerMachine, tone: Tone) -> None:
    """Subtract this step's phase correction from this step too, while the mains' loop is fast.

    A fast loop adds power around its fundamental, which for the mains lies in the decoded band. This removes
    about as much power as the loop adds.
    """
    state = tone.state
    for _ in machine.when(
        (tone.number > 0) & (state.age > PULLED_IN) & (state.phase_memory < _FAST_LOOP_MEMORY)
    ):
        machine.clear_wave()
        add_harmonic(machine, state, 1, 0, 1 << SHAPE_BITS)
        machine.subtract_wave(
            machine.multiply_high(state.error_imag * 15, machine.divide(1 << 30, state.phase_memory + 1)), 0
        )


def _update_age(machine: CancellerMachine, tone: Tone) -> None:
    """Count a step of learning, track the peak gain, and drop a weak tone that has faded."""
    state = tone.state
    gain, is_new = machine.saturate(state.gain, AMPLITUDE_WIDTH), state.age < PULLED_IN + 1
    state.peak_gain = machine.maximum(machine.select(is_new, gain, state.peak_gain), state.noise >> 1)
    for _ in machine.when(is_new | (gain * 4 > state.peak_gain)):
        is_seed_right = (
            (tone.is_seeded > 0)
            & (machine.magnitude(state.age - SEED_TRIED) < 1)
            & (machine.lead.level < machine.trained_level * 2)
        )
        state.age = machine.select(is_seed_right, 2 * LOCKED, machine.minimum(state.age + 1, OLDEST))
        # The shape's errors grow with the current, so it is then learnt faster again, or afresh.
        for _ in machine.when(gain * 4 > state.peak_gain * 5):
            reduced_age = machine.multiply_high(state.age * 16, ratio(machine, state.peak_gain, gain))
            reduced_age = machine.maximum(reduced_age, machine.minimum(state.age, LOCKED))
            state.age, state.peak_gain = (
                machine.select(gain > state.peak_gain * 8, PULLED_IN, reduced_age),
                gain,
            )
    state.peak_gain += machine.select(gain * 2 > state.noise, (gain - state.peak_gain) >> 7, 0)
    # A weak tone that fades is dropped. A strong one is taken to be switched off, and keeps its shape.
    is_kept = (state.peak_gain > machine.deviation * _STRONG_DEVIATIONS) & (state.age > _KEPT_FROM_AGE)
    evidence = state.evidence + machine.select(is_kept | (gain * 4 > state.noise), 1, -1)
    state.evidence = machine.minimum(evidence, _EVIDENCE_THRESHOLD)
    state.age = machine.select(state.evidence < 1, 0, state.age)
