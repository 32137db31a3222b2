import pytest

from n2g_edge.data.io.read import read_recording
from n2g_edge.errors import InputError
from tests.data.devices import signal, write_activa
from tests.data.helpers import assert_same

DATA = signal(1266)


@pytest.mark.parametrize("suffix", [".txt", ".xml"])
def test_either_file_gives_columns_one_and_three_in_microvolts(tmp_path, suffix):
    recording = read_recording(write_activa(tmp_path, DATA).with_suffix(suffix))
    assert (recording.channels, recording.sample_rate_hz) == (("ch1_E2-E0", "ch3_E11-E9"), 422)
    assert_same(recording, DATA)


def test_an_unused_input_is_no_channel(tmp_path):
    assert_same(read_recording(write_activa(tmp_path, DATA * [0, 1])), DATA[:, 1:])


def test_without_its_xml_the_rate_must_be_given(tmp_path):
    path = write_activa(tmp_path, DATA)
    path.with_suffix(".xml").unlink()
    with pytest.raises(InputError, match="--sample-rate"):
        read_recording(path)
    assert_same(read_recording(path, sample_rate=422), DATA)


def test_a_length_that_contradicts_the_xml_is_pointed_out(tmp_path, caplog):
    read_recording(write_activa(tmp_path, signal(4220), rate="800Hz"))
    assert "its XML says 10 s" in caplog.text
