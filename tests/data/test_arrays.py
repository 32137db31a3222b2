import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

from n2g_edge.data.io.read import read_recording
from n2g_edge.errors import InputError
from tests.data.devices import signal
from tests.data.helpers import assert_same, with_gaps

DATA = signal(500).astype(float)
TIME = np.arange(500) / 250


def cell(*items):
    array = np.empty(len(items), dtype=object)
    for at, item in enumerate(items):
        array[at] = item
    return array


def fieldtrip(*trials, **more):
    times = [TIME[: len(trial)] for trial in trials]
    structure = {
        "label": cell("STN_L", "STN_R"),
        "trial": cell(*(trial.T for trial in trials)),
        "time": cell(*times),
    }
    return {"data": {**structure, "fsample": 250.0, "cfg": {"previous": {"junk": np.ones(900)}}, **more}}


LAYOUTS = {
    "nested vectors": {"session": {"walk": {"lfp_right": DATA[:, 1], "lfp_left": DATA[:, 0], "Fs": 250.0}}},
    "columns with a rate": {"lfp": DATA, "sample_rate": 250.0},
    "rows with times": {"data": DATA.T, "t": TIME},
    "times in milliseconds": {"data": DATA, "time_ms": TIME * 1000},
    "times as the first column": {"data": np.column_stack([TIME, DATA])},
    "labels and units": {
        "data": DATA[:, ::-1] / 1000,
        "channels": cell("right", "left"),
        "units": "mV",
        "srate": 250.0,
    },
    "rate in a header": {"rec": {"lfp": DATA, "hdr": {"Fs": 250.0}}},
    "a rate for each kind": {"lfp": DATA, "fs_lfp": 250.0, "force": np.ones((2000, 2)), "fs_force": 1000.0},
    "a clock for each kind": {"lfp": DATA, "lfp_time": TIME, "accel": np.ones(500), "accel_time": TIME * 5},
    "a structure for each side": {
        "left": {"lfp": DATA[:, 0], "fs": 250.0},
        "right": {"lfp": DATA[:, 1], "fs": 250.0},
    },
    "a unit for each kind": {"lfp": DATA / 1000, "lfp_units": "mV", "force_units": "N", "fs": 250.0},
    "a labelled time column": {"data": np.column_stack([DATA, TIME]), "names": cell("l", "r", "time")},
    "serial dates": {"lfp": DATA, "time": 742_000 + TIME / 86_400, "fs": 250.0},
    "Spike2": {
        f"Ch{at}": {"title": side, "interval": 0.004, "units": "mV", "values": DATA[:, at] / 1000}
        for at, side in enumerate(["STN L", "STN R"])
    },
    "FieldTrip": fieldtrip(DATA),
    "FieldTrip with trials": fieldtrip(DATA[:200], DATA),
    "FieldTrip with units": fieldtrip(
        DATA / 1e6, hdr={"label": cell("STN_L", "STN_R"), "chanunit": cell("V", "V")}
    ),
}


@pytest.fixture(params=["v5", "v7.3"])
def save(request, tmp_path):
    def save(variables):
        path = tmp_path / "visit.mat"
        if request.param == "v5":
            savemat(path, variables, do_compression=True)
        else:
            hdf5storage.savemat(str(path), variables, store_python_metadata=False, truncate_existing=True)
        return path

    return save


@pytest.mark.parametrize("layout", LAYOUTS)
def test_matlab_signals_are_found_with_their_rate_and_units(save, layout):
    recording = read_recording(save(LAYOUTS[layout]))
    assert recording.sample_rate_hz == 250
    assert_same(recording, DATA)


def test_fieldtrip_trials_are_runs_and_labels_are_names(save):
    recording = read_recording(save(fieldtrip(DATA[:200], DATA)), run=1, channels="STN_R")
    assert_same(recording, DATA[:200, 1:])


def test_a_nested_field_goes_by_its_short_or_full_name(save):
    path = save(LAYOUTS["nested vectors"])
    assert read_recording(path, channels=["session.walk.lfp_right", "lfp_left"]).channels == (
        "lfp_right",
        "lfp_left",
    )


def test_a_jump_in_a_time_vector_is_a_gap(save):
    kept = np.r_[0:100, 130:500]
    assert_same(read_recording(save({"lfp": DATA[kept], "time": TIME[kept]})), with_gaps(DATA, (100, 130)))


@pytest.mark.parametrize("array", [DATA, DATA.T, DATA.astype(">f4")])
def test_a_numpy_array_needs_its_rate(tmp_path, array):
    np.save(tmp_path / "lfp.npy", array)
    with pytest.raises(InputError, match="--sample-rate"):
        read_recording(tmp_path / "lfp.npy")
    assert_same(read_recording(tmp_path / "lfp.npy", sample_rate=250), DATA)


def test_numpy_archives_and_record_arrays_carry_names(tmp_path):
    np.savez(tmp_path / "a.npz", data=DATA.T, sfreq=250, ch_names=["left", "right"])
    np.save(tmp_path / "b.npy", np.rec.fromarrays([TIME, *DATA.T], names="time,left,right"))
    for name in ("a.npz", "b.npy"):
        recording = read_recording(tmp_path / name)
        assert (recording.channels, recording.sample_rate_hz) == (("left", "right"), 250)
        assert_same(recording, DATA)


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "lfp.npy", {"lfp": DATA}, allow_pickle=True)
    with pytest.raises(InputError, match="objects"):
        read_recording(tmp_path / "lfp.npy", sample_rate=250)


def test_the_original_walk_recording_gives_the_same_lfp_as_its_csv(shared_data):
    original = read_recording(shared_data / "walk" / "sub-10-dataevents.mat", sample_rate=1000)
    table = read_recording(shared_data / "walk" / "walk.csv")
    np.testing.assert_allclose(original.samples[::4], table.samples, atol=1e-3)
    difference = original.resampled(250).samples - table.samples
    assert np.abs(difference[6000:]).mean() < 0.02 * table.samples[6000:].std()
