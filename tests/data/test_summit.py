import numpy as np
import pytest

from n2g_edge.data.io.formats import json_text
from n2g_edge.data.io.read import read_recording
from n2g_edge.errors import InputError
from tests.data.devices import packet_frames, signal, summit_packets, write_summit
from tests.data.helpers import assert_same, with_gaps

DATA = signal(25_000)
PACKETS = summit_packets(DATA)
FRAMES = packet_frames(PACKETS)


def test_a_folder_reads_in_microvolts_with_the_contacts_that_were_recorded(tmp_path):
    recording = read_recording(write_summit(tmp_path, PACKETS))
    assert (recording.channels, recording.sample_rate_hz) == (("key0_E2-E0", "key2_E10-E8"), 500)
    assert_same(recording, DATA)
    assert_same(read_recording(tmp_path / "RawDataTD.json", channels="key2"), DATA[:, 1:])


@pytest.mark.parametrize("count", [1, 2, 70, 130, 256])
def test_loss_is_measured_by_the_ticks_even_over_wraps_of_tick_and_counter(tmp_path, count):
    folder = write_summit(tmp_path, PACKETS[:20] + PACKETS[20 + count :])
    assert_same(read_recording(folder), with_gaps(DATA, (FRAMES[20], FRAMES[20 + count])))


def test_repeated_and_reordered_packets_are_put_right(tmp_path):
    order = [1, 0, 2, 3, 3, 4, 7, 5, 6, 8, 9, 5, *range(10, len(PACKETS))]
    assert_same(read_recording(write_summit(tmp_path, [PACKETS[at] for at in order])), DATA)


def test_a_packet_longer_than_its_tick_step_is_no_loss(tmp_path):
    first = PACKETS[0] | {
        "Header": PACKETS[0]["Header"] | {"systemTick": PACKETS[1]["Header"]["systemTick"] - 100}
    }
    assert_same(read_recording(write_summit(tmp_path, [first, *PACKETS[1:]])), DATA)


def test_a_packet_with_a_wild_clock_becomes_a_gap(tmp_path):
    wild = PACKETS[9] | {"Header": PACKETS[9]["Header"] | {"timestamp": {"seconds": 12}}}
    folder = write_summit(tmp_path, [*PACKETS[:9], wild, *PACKETS[10:]])
    assert_same(read_recording(folder), with_gaps(DATA, (FRAMES[9], FRAMES[10])))


def test_each_change_of_contacts_rate_or_keys_starts_a_run(tmp_path):
    parts = [signal(1000, seed=1), signal(1000, seed=2), signal(2000, seed=3), signal(1500, 1, seed=4)]
    packets = [
        *summit_packets(parts[0]),
        *summit_packets(parts[1], start_s=5),
        *summit_packets(parts[2], rate=1000, start_s=10),
        *summit_packets(parts[3], rate=1000, keys=(1,), start_s=15),
    ]
    folder = write_summit(tmp_path, packets, contacts=[(-1, 4, 1), (4, 8, 2)])
    runs = [read_recording(folder, run=run) for run in (1, 2, 3, 4)]
    assert [(run.channels[0], run.sample_rate_hz) for run in runs] == [
        ("key0_E2-E0", 500),
        ("key0_E3-E1", 500),
        ("key0_E3-E1", 1000),
        ("key1_E3-E1", 1000),
    ]
    for run, part in zip(runs, parts, strict=True):
        assert_same(run, part)


@pytest.mark.parametrize(("cut", "lost"), [(1, 0), (3, 0), (40, 1), (400, 1)])
def test_a_cut_off_file_reads_up_to_its_last_whole_packet(tmp_path, monkeypatch, cut, lost):
    monkeypatch.setattr(json_text, "CHUNK", 5000)
    file = write_summit(tmp_path, PACKETS[:30]) / "RawDataTD.json"
    file.write_text(file.read_text()[:-cut])
    assert_same(read_recording(tmp_path), DATA[: FRAMES[30 - lost]])


def test_damage_in_the_middle_is_not_taken_for_a_cut(tmp_path):
    file = write_summit(tmp_path, PACKETS[:30]) / "RawDataTD.json"
    file.write_text(file.read_text()[:5000] + "@" + file.read_text()[5000:])
    with pytest.raises(InputError, match="damaged"):
        read_recording(tmp_path)


def test_a_session_without_packets_is_refused(tmp_path):
    with pytest.raises(InputError, match="no time-domain packets"):
        read_recording(write_summit(tmp_path, []))


def test_the_signal_reads_without_its_settings(tmp_path, caplog):
    (write_summit(tmp_path, PACKETS[:30]) / "DeviceSettings.json").unlink()
    assert read_recording(tmp_path).channels == ("key0", "key2")
    assert "contacts" in caplog.text


def test_a_cortical_strip_is_no_default_lead(tmp_path):
    folder = write_summit(tmp_path, PACKETS[:30], targets=("GPi", "M1"))
    assert read_recording(folder).channels == ("key0_E2-E0",)
    assert read_recording(folder, channels="*").kinds == ("dbs", "ecog")


def test_two_devices_are_lined_up_by_the_computers_clock(tmp_path):
    write_summit(tmp_path / "RCS01L" / "Session1" / "DeviceA", summit_packets(DATA[:3000, :1], keys=(0,)))
    write_summit(
        tmp_path / "RCS01R" / "Session2" / "DeviceB", summit_packets(DATA[500:3000, 1:], keys=(0,), start_s=1)
    )
    recording = read_recording(tmp_path)
    expected = DATA[:3000].copy()
    expected[:500, 1] = np.nan
    assert recording.channels == ("left_key0_E2-E0", "right_key0_E2-E0")
    assert_same(recording, expected)
