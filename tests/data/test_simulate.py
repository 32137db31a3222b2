import numpy as np
import pytest
from scipy import signal

from n2g_edge.data.study.simulate import simulate_visit, write_simulated_study
from n2g_edge.data.study.study import load_study


def test_a_seed_fixes_the_signal_and_each_piece_is_fresh():
    first, again, piece = (simulate_visit(3, duration_s=5, piece=piece).lfp.samples for piece in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert abs(np.corrcoef(np.diff(first[:, 0]), np.diff(piece[:, 0]))[0, 1]) < 0.2


def test_the_signal_is_the_same_size_at_any_rate():
    slow, fast = (simulate_visit(duration_s=40, sample_rate_hz=rate).lfp for rate in (250, 2000))
    assert (len(slow.samples), len(fast.samples)) == (10_000, 80_000)
    assert fast.samples.std() == pytest.approx(slow.samples.std(), rel=0.25)


def test_the_study_is_marked_simulated_and_stepping_suppresses_beta(tmp_path):
    study = load_study(write_simulated_study(tmp_path, duration_s=60))
    assert (study.simulated, study.sample_rate_hz, len(study.visits)) == (True, 422, 3)
    for visit in study.visits:
        beta = (
            signal.sosfilt(
                signal.butter(4, (13, 30), "band", fs=422, output="sos"), visit.lfp.samples, axis=0
            )
            ** 2
        )
        assert beta[visit.label < 0.1].mean() > 1.2 * beta[visit.label > 0.5].mean()
