import numpy as np
import pytest
from scipy import signal

from n2g_edge import train_model
from n2g_edge.errors import InputError
from n2g_edge.models.calibration import ORDINARY_RMS_LSB, input_uv_per_lsb
from n2g_edge.models.front_end import FrontEnd
from tests.training.studies import TINY, planted_study, write_study


@pytest.mark.parametrize(
    ("rate", "decimation", "step"),
    [(422, 2, 21), (421.9, 2, 21), (250, 1, 25), (1000, 4, 25), (500, 2, 25), (200, 1, 20), (2048, 9, 23)],
)
def test_rates(rate, decimation, step):
    assert (FrontEnd(rate).decimation, FrontEnd(rate).step) == (decimation, step)


def test_blocks_join_into_the_causal_butterworth_filter():
    samples = np.random.default_rng(0).normal(size=(42 * 600 + 5, 2))
    expected = signal.sosfilt(signal.butter(4, (8, 100), "bandpass", output="sos", fs=422), samples, axis=0)
    np.testing.assert_allclose(FrontEnd(422).apply(samples).T, expected[1 : 42 * 600 : 2], atol=1e-5)


@pytest.mark.parametrize(("hz", "passes"), [(9, False), (22, True), (60, False)])
def test_the_beta_input_keeps_only_beta(hz, passes):
    tone = np.sin(2 * np.pi * hz * np.arange(2500) / 250)[:, None]
    gain = np.abs(FrontEnd(250, "beta").apply(tone)[0, 1000:]).max()
    assert gain > 0.95 if passes else gain < 0.1


def test_a_rate_too_low_for_the_band_is_refused():
    with pytest.raises(InputError, match="sampled at 2 Hz"):
        FrontEnd(2)


def test_the_adc_step_ignores_artefacts_and_flat_stretches():
    clean = np.random.default_rng(0).normal(size=(15_000, 2))
    messy = clean.copy()
    messy[2000:7000] *= 1000
    messy[10_000:13_000] = 0
    step = input_uv_per_lsb([clean], FrontEnd(250))
    assert FrontEnd(250).apply(clean).std() / step == pytest.approx(ORDINARY_RMS_LSB, rel=0.05)
    assert input_uv_per_lsb([messy], FrontEnd(250)) == pytest.approx(step, rel=0.1)


def test_the_adc_step_leaves_room_for_an_offset():
    samples = np.random.default_rng(0).normal(size=(5000, 1)) + 2000
    assert samples.max() / input_uv_per_lsb([samples], FrontEnd(250)) < 32767 / 2


@pytest.mark.parametrize("rate", [125, 160])
def test_a_low_rate_reads_and_trains(tmp_path, rate):
    study = write_study(tmp_path, planted_study(rate=rate).visits)
    scores = train_model(study, tmp_path / "low.n2g", options=TINY, steps=100).validation
    assert scores.mae < 0.6 * scores.constant_mae
