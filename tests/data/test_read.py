import numpy as np
import pytest

from n2g_edge.data.io import source
from n2g_edge.data.io.read import read_for_model, read_recording
from n2g_edge.errors import InputError
from tests.data.devices import signal, write_percept_stream
from tests.data.helpers import assert_same, write_csv

DATA = signal(500, 4)
MODEL = ("lfp_left_uv", "lfp_right_uv")


@pytest.fixture
def table(tmp_path):
    return lambda *names, rate=250: write_csv(
        tmp_path / "visit.csv", rate, **dict(zip(names, DATA.T, strict=False))
    )


def test_leaving_a_channel_out_is_announced(table, caplog):
    assert read_recording(table("speed", "lfp_r", "lfp_l")).channels == ("lfp_l", "lfp_r")
    assert "and not speed" in caplog.text


@pytest.mark.parametrize("channels", [["C_uv", "a-1_uv"], "c, a-1", ["3,1"], ["C (uV)", "A 1"]])
def test_channels_go_by_name_in_any_spelling_or_by_number(table, channels):
    assert_same(read_recording(table("a-1_uv", "b_uv", "C_uv"), channels=channels), DATA[:, [2, 0]])


def test_a_bipolar_pair_subtracts_after_scaling(table):
    recording = read_recording(table("STN-1_uv", "STN-2_mv"), channels="STN-1-STN-2")
    assert_same(recording, DATA[:, :1] - 1000 * DATA[:, 1:2], tolerance=0.01)


def test_a_misspelt_channel_or_file_gets_a_suggestion(table):
    path = table(*MODEL)
    with pytest.raises(InputError, match="Did you mean 'lfp_left_uv'"):
        read_recording(path, channels="lpf_left_uv")
    with pytest.raises(InputError, match=r"Did you mean 'visit\.csv'"):
        read_recording(path.with_name("vist.csv"))


def test_a_model_takes_its_leads_by_name_without_comment(table, caplog):
    assert_same(
        read_for_model(table("lfp_right_uv", "lfp_spare_uv", "lfp_left_uv"), MODEL, 250), DATA[:, [2, 0]]
    )
    assert not caplog.text


def test_a_model_finds_its_bipolar_pairs_again(table):
    assert_same(read_for_model(table("a_uv", "b_uv", "c_uv"), ["c_uv-a_uv"], 250), DATA[:, 2:3] - DATA[:, :1])


def test_a_percept_report_is_matched_by_side_and_resampled_with_notices(tmp_path, caplog):
    recording = read_for_model(write_percept_stream(tmp_path / "r.json", DATA), MODEL[::-1], 422)
    assert (recording.channels, recording.samples.shape) == (("ZERO_TWO_RIGHT", "ONE_THREE_LEFT"), (844, 2))
    assert "ZERO_TWO_RIGHT for lfp_right_uv" in caplog.text
    assert "from 250 Hz to the model's 422 Hz" in caplog.text


def test_leads_without_sides_are_matched_in_order_with_a_notice(table, caplog):
    assert_same(read_for_model(table("a_uv", "b_uv"), MODEL, 250), DATA[:, :2])
    assert "matched by order" in caplog.text


@pytest.mark.parametrize(
    "names", [("a", "b", "c"), ("right_1", "right_2"), ("left",), ("left_1", "left_2", "right")]
)
def test_an_unclear_match_asks_for_channels(table, names):
    with pytest.raises(InputError, match="Name 2, in that order, with --channels"):
        read_for_model(table(*names), MODEL, 250)


def test_the_number_of_chosen_channels_must_fit_the_model(table):
    with pytest.raises(InputError, match="the model takes 2"):
        read_for_model(table(*MODEL), MODEL, 250, channels=["1"])


@pytest.mark.parametrize("rate", [100, 50_000])
def test_leads_outside_the_range_of_rates_are_refused(table, rate):
    with pytest.raises(InputError, match="125 Hz to 30 kHz"):
        read_recording(table(*MODEL, rate=rate))


@pytest.mark.parametrize("options", [{"sample_rate": 0}, {"sample_rate": np.nan}, {"run": 2}, {"unit": "kg"}])
def test_impossible_options_are_refused(table, options):
    with pytest.raises(InputError, match=r"visit\.csv"):
        read_recording(table(*MODEL), **options)


def test_a_recording_over_the_size_limit_is_refused(table, monkeypatch):
    monkeypatch.setattr(source, "MAX_VALUES", 999)
    with pytest.raises(InputError, match="limit of 999 values"):
        read_recording(table(*MODEL))
