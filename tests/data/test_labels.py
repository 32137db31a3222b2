"""Labels from other files, from intervals, and leads referenced to a mean."""

import edfio
import numpy as np
import pytest

from n2g_edge import InputError, load_study, read_recording
from n2g_edge.data.io.read import read_for_model
from tests.data.helpers import thirds, write_csv, write_study

RATE = 250


def labels(folder, label, lfp="lfp.csv"):
    if lfp == "lfp.csv":
        write_csv(folder / lfp, RATE, lfp_uv=np.random.default_rng(0).normal(size=30 * RATE))
    study = load_study(write_study(folder, thirds(30, lfp=lfp, label=label)))
    return np.concatenate([visit.label for visit in study.visits]) * study.label_scale


def inside(*spans):
    times = np.arange(30 * RATE) / RATE
    return sum((times >= start) & (times < stop) for start, stop in spans)


def test_raw_eeg_gives_the_prepared_study(shared_data, tmp_path):
    leads = ["C3-mean(FC3,C1,C5,CP3)", "C4-mean(FC4,C2,C6,CP4)"]
    label = {"during": ["T1", "T2"], "trailing_mean": 2}
    files = sorted((shared_data / "eeg" / "raw").glob("*.edf"))
    visits = [{"lfp": str(file), "channels": leads, "label": label, "stop": 124} for file in files]
    ours, theirs = (
        load_study(write_study(tmp_path, visits, resample_hz=320)),
        load_study(shared_data / "eeg" / "S001"),
    )
    for found, expected in zip(ours.visits, theirs.visits, strict=True):
        np.testing.assert_allclose(found.label, expected.label, atol=1e-3)
        # The two resampling filters differ near 80 Hz.
        assert np.std(found.lfp.samples - expected.lfp.samples) < 0.04 * expected.lfp.samples.std()
    replayed = read_for_model(files[0], ours.channels, 320)
    np.testing.assert_array_equal(replayed.samples[:1000], ours.visits[0].lfp.samples[:1000])


def test_sensefog_gyroscopes_give_the_prepared_label(shared_data, tmp_path):
    label = {
        "channels": ["Walk.Gyroscope_LF_2", "Walk.Gyroscope_RF_2"],
        "magnitude": True,
        "trailing_mean": 2,
    }
    keys = {"lfp": str(shared_data / "walk" / "sub-10-dataevents.mat"), "sample_rate": 1000, "label": label}
    ours, theirs = (
        load_study(write_study(tmp_path, thirds(60, **keys), resample_hz=250)),
        load_study(shared_data / "walk"),
    )
    found, expected = (np.concatenate([visit.label for visit in study.visits]) for study in (ours, theirs))
    assert np.isnan(found[:499]).all() and ours.channels == ("LFP_signal_L", "LFP_signal_R")
    np.testing.assert_allclose(found[500:], expected[500:], atol=1e-3)


def test_magnitude_is_each_sensors_length_and_the_mean_restarts_after_a_gap(tmp_path):
    x, right = np.where(np.arange(3840) == 1280, np.nan, 3.0), np.where(np.arange(3840) < 2560, -1.0, 3.0)
    write_csv(tmp_path / "imu.csv", 128, left_x=x, left_y=np.full(3840, -4.0), right_x=right)
    label = {"file": "imu.csv", "channels": ["left_*", "right_x"], "magnitude": True, "trailing_mean": 1}
    found = labels(tmp_path, label)[(RATE * np.array([0.5, 5, 10.5, 11.1, 20.5, 25])).astype(int)]
    np.testing.assert_allclose(found, [np.nan, 3, np.nan, 3, 3.5, 4], atol=0.01)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("onset\tduration\ttrial_type\n2\t1.5\tfreeze\n5\tn/a\tcue\n20\t4\tfreeze\n", {}),
        (
            "Trial notes\n\nType;Start (ms);End (ms)\nFreeze;2000;3500\nturn;9000;9500\nfreeze;20000;24000\n",
            {},
        ),
        ("start,stop,kind\nms,ms,\n2000,3500,Freeze.\n20000,24000,freeze\n", {}),
        ("start;stop\n2,0;3,5\n20,0;22,5\n22,0;24,0\n", {"during": "*"}),
        (
            "freeze\t\t00:00:02.000\t00:00:03.500\tx\nfreeze\t\t00:00:20.000\t00:00:24.000\tx\n",
            {"fields": [3, 4]},
        ),
    ],
)
def test_intervals_from_a_table(text, keys, tmp_path):
    (tmp_path / "fog.txt").write_text(text)
    found = labels(tmp_path, {"file": "fog.txt", "during": "freeze", "offset": 1} | keys)
    np.testing.assert_array_equal(found, inside((3, 4.5), (21, 25)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start_frame,end_frame\n50,90\n", "counts frames"),
        ("start,end\n5,9\n12,11\n", "line 3 runs from"),
        ("start,end\n,9\n12,13\n", "line 2 runs from"),
        ("a,b\n5,9\n", "Set fields"),
    ],
)
def test_doubtful_tables_are_refused(text, words, tmp_path):
    (tmp_path / "fog.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        labels(tmp_path, {"file": "fog.csv", "during": "*"})


def test_intervals_from_annotations_markers_and_bids_events(tmp_path, caplog):
    lead = edfio.EdfSignal(np.sin(np.arange(30 * RATE)), RATE, label="STN", physical_dimension="uV")
    notes = [(2, 1.5, "Gefrör"), (8, None, "on"), (9, None, "off"), (25, None, "on")]
    edfio.Edf([lead], annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(
        tmp_path / "sub-1_ieeg.edf"
    )

    def found(**label):
        return labels(tmp_path, label, "sub-1_ieeg.edf")

    np.testing.assert_array_equal(found(during="gefrör"), inside((2, 3.5)))
    np.testing.assert_array_equal(found(during="on", until="off"), inside((8, 9), (25, 30)))
    assert found(intervals=[[2, 3]], trailing_mean=2)[[499, 749, 999, 1249]] == pytest.approx(
        [0, 0.5, 0.5, 0]
    )
    with pytest.raises(InputError, match="mark instants"):
        found(during="on")
    (tmp_path / "sub-1_events.tsv").write_text("onset\tduration\ttrial_type\n11\t2\tfreeze\n")
    for keys in ({}, {"file": "sub-1_events.tsv"}):
        np.testing.assert_array_equal(found(during="freeze", **keys), inside((11, 13)))
    assert not caplog.text


def test_a_reference_to_all_leaves_out_what_is_no_lead(tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 500))
    path = write_csv(
        tmp_path / "grid.csv", RATE, a_uv=values[0], b_uv=values[1], c_uv=values[2], trigger=values[3]
    )
    found = read_recording(path, channels="a-mean(*),b-c")
    assert found.channels == ("a_uv-mean(a_uv,b_uv,c_uv)", "b_uv-c_uv")
    np.testing.assert_allclose(found.samples[:, 0], values[0] - values[:3].mean(0), atol=1e-5)
