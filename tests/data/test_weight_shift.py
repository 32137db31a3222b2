import numpy as np
import pytest
from scipy.io import loadmat

from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.study.study import load_study
from n2g_edge.data.study.weight_shift import smooth_plates, standing_weight
from tests.data.devices import signal
from tests.data.helpers import thirds, write_csv, write_study


@pytest.mark.parametrize(("name", "maximum"), [("OFF", 3.56), ("SeventyFive", 5.77)])
def test_real_plates_give_the_known_label_and_the_stored_weight(shared_data, tmp_path, name, maximum):
    path = shared_data / "force_plates" / f"{name}_Bertec.mat"
    stored = loadmat(path, simplify_cells=True)
    force = Recording(np.column_stack([stored["sip_l_fz"], stored["sip_r_fz"]]), 1000, ("left", "right"))
    assert standing_weight(smooth_plates(force)) == pytest.approx(stored["bodyweight"], rel=0.01)
    np.save(tmp_path / "lfp.npy", signal(round(force.duration_s * 250)))
    study = load_study(
        write_study(tmp_path, thirds(force.duration_s, lfp="lfp.npy", sample_rate=250, force=str(path)))
    )
    assert study.label_scale == pytest.approx(maximum, rel=0.02)


def test_empty_plates_and_standing_on_one_are_not_weighed():
    loads = np.repeat([[3.0, 3.0], [500, 0], [360, 340], [3, 3]], [30_000, 3000, 400, 3000], axis=0)
    assert standing_weight(smooth_plates(Recording(loads, 100, ("left", "right")))) == pytest.approx(
        700, rel=0.005
    )


@pytest.mark.parametrize(("start_s", "stop_s"), [(0, 15), (25, 33), (50, 60), (20, 60)])
@pytest.mark.parametrize("left_on_them", [0, 0.3])
def test_empty_plates_give_no_label(tmp_path, caplog, start_s, stop_s, left_on_them):
    time = np.arange(6000) / 100
    left = 350 + 250 * np.sin(2 * np.pi * 0.8 * time)
    empty = (time >= start_s) & (time < stop_s)
    loads = np.where(empty, 350 * left_on_them, [left, 700 - left]) + np.random.default_rng(0).normal(
        0, 2, (2, 6000)
    )
    write_csv(tmp_path / "force.csv", 100, force_left=loads[0], force_right=loads[1])
    np.save(tmp_path / "lfp.npy", signal(15_000))
    visit = {"lfp": "lfp.npy", "sample_rate": 250, "force": "force.csv", "body_weight": 700}
    study = load_study(write_study(tmp_path, [visit] * 3))
    # 1.6 strides, each moving the load 250 N each way and back.
    assert study.label_scale == pytest.approx(1.6 * 4 * 250 / 700, rel=0.2)
    assert np.isnan(study.test.label[(start_s + 1) * 250 : (stop_s + 1) * 250]).all()
    assert "under half the body weight" in caplog.text
