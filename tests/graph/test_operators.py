"""Each rule against the real-valued function it stands for, and at its edges."""

import numpy as np
import pytest
from scipy import signal
from scipy.special import expit

from n2g_edge.graph import ops
from n2g_edge.graph.bandpass import butterworth_bandpass
from n2g_edge.graph.fixed_point import encode_scales, requantize, round_shift
from n2g_edge.graph.ops.monitor import CLIPPED, FLAT_LEAD, WARMING_UP
from n2g_edge.graph.recurrent import SIGMOID_TABLE
from tests.graph.samples import weighted


def one_step(operator, *rows):
    return operator.run({}, *(np.array([[row]], np.int64) for row in rows)).ravel().tolist()


def test_halves_round_toward_plus_infinity():
    assert round_shift(np.array([-3, -2, -1, 1, 2, 3, 6]), 2).tolist() == [-1, 0, 0, 0, 1, 1, 2]
    assert round_shift(np.array([-3, 5]), 0).tolist() == [-3, 5]


@pytest.mark.parametrize(("scale", "shift"), [(1e-4, 32), (0.49, 32), (0.5, 31), (7.3, 28)])
def test_scales_use_the_high_word_whenever_they_can(scale, shift):
    multiplier, chosen = encode_scales([scale])
    assert chosen == shift
    assert requantize(np.array([1_000_000]), multiplier, chosen)[0] == pytest.approx(scale * 1e6, abs=0.51)


@pytest.mark.parametrize(("rate", "decimation"), [(250, 1), (422, 2), (1000, 4), (30_000, 125)])
def test_the_front_end_is_a_causal_butterworth_filter(rate, decimation):
    frames = np.random.default_rng(0).normal(0, 2000, (10, 25 * decimation, 2)).astype(np.int64)
    ideal = signal.butter(4, (8, 100), "bandpass", fs=rate, output="sos")
    expected = signal.sosfilt(ideal, frames.reshape(-1, 2), axis=0)[decimation - 1 :: decimation]
    actual = butterworth_bandpass(8, 100, rate, decimation).run({}, frames).reshape(-1, 2)
    assert np.abs(actual - expected).max() < (0.6 if rate < 5000 else 3)


def test_the_filter_bank_holds_its_oldest_tap_first():
    bank = ops.FilterBank(weights=[[[2, 4, 6]]], bias=[0], multiplier=[1], shift=1)
    assert bank.run({}, np.array([[[10], [0]], [[0], [0]]])).ravel().tolist() == [30, 20, 10, 0]


def test_dense_groups_read_only_their_own_inputs():
    fields = {"weights": [[2, 0], [0, -2]], "bias": [2, 0], "multiplier": [1, 1], "shift": 1, "groups": 2}
    assert one_step(ops.Dense(**fields), [1, 2, 3, 4]) == [2, -4]
    assert one_step(ops.Dense(**fields, relu=True), [32767, 2, 3, 4]) == [32767, 0]


def test_a_zero_divisor_is_defined():
    numerators, divisors = [0, 1, 2**31 - 1, 3000, -5, 2**31 - 1], [0, 0, 0, 999, 7, 2**31 - 1]
    assert one_step(ops.Divide(10, 1), numerators, divisors) == [0, 1024, 32767, 3072, 0, 1023]


def test_power_saturates_and_then_forgets():
    loud = np.full((2, 21, 1), -32768)
    power = ops.PowerPool(2, 0).run({}, np.concatenate([loud, np.full((2, 21, 1), 2)])).ravel()
    assert power.tolist() == [2**30 - 1, 2**31 - 2, 2**30 - 1 + 84, 168]


def test_the_sigmoid_table_is_within_two_lsb_and_a_half():
    x = np.arange(-32768, 32768)
    actual = ops.Lookup(SIGMOID_TABLE).run({}, x.reshape(1, 1, -1)).ravel()
    assert np.abs(actual - 32768 * expit(x / 4096)).max() < 2.5


def test_the_lstm_follows_the_textbook_equations_in_both_directions():
    rng = np.random.default_rng(0)
    layer = ops.Lstm(**weighted(rng, (2, 20, 5), 1 / 90))
    projections = rng.integers(-600, 600, (1, 30, 40))
    actual = layer.run({}, projections)[0].reshape(30, 2, 5) / 32768
    for direction, times in enumerate((range(30), range(29, -1, -1))):
        gates = slice(20 * direction, 20 * direction + 20)
        matrix = layer.weights[direction] * layer.multiplier[gates, None] / 2**32 * 32768 / 256
        h = c = np.zeros(5)
        for time in times:
            i, f, g, o = (projections[0, time, gates] / 256 + matrix @ h).reshape(4, 5)
            c = expit(f) * c + expit(i) * np.tanh(g / 2)
            h = expit(o) * np.tanh(c)
            assert np.abs(actual[time, direction] - h).max() < 0.003


def test_flags_are_raised_held_and_dropped():
    frames = np.tile([[1, 5], [2, 6]], (9, 1, 1))
    frames[3, 0, 0] = -32767
    frames[6, :, 1] = 9
    flags = ops.Monitor(2, 1).run({}, frames).ravel().tolist()
    assert flags == [WARMING_UP, WARMING_UP, 0, CLIPPED, CLIPPED, 0, FLAT_LEAD, FLAT_LEAD, 0]
