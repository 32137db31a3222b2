import json

import numpy as np
import pytest

from n2g_edge.data.io.formats import json_text
from n2g_edge.data.io.read import read_recording
from n2g_edge.errors import InputError
from tests.data.devices import percept_packets, percept_record, signal, write_percept, write_percept_stream
from tests.data.helpers import assert_same, with_gaps

DATA = signal(2500)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.json"


def test_sides_are_paired_left_first_and_sequence_gaps_are_not_loss(path):
    recording = read_recording(write_percept_stream(path, DATA))
    assert (recording.channels, recording.sample_rate_hz) == (("ONE_THREE_LEFT", "ZERO_TWO_RIGHT"), 250)
    assert_same(recording, DATA)


@pytest.mark.parametrize("lost", [[5], [6], [5, 6], [6, 7], [10, 11, 12], [1], [3, 5, 20, 38]])
def test_lost_packets_become_gaps_of_their_exact_length(path, lost):
    packets = percept_packets(40)
    kept = [packet for at, packet in enumerate(packets) if at not in lost]
    spans = [(packets[at][0], packets[at + 1][0]) for at in lost]
    assert_same(read_recording(write_percept_stream(path, DATA, kept)), with_gaps(DATA, *spans))


@pytest.mark.parametrize("wraps", [True, False])
def test_a_loss_is_found_where_the_ticks_pass_their_wrap(path, wraps):
    packets = percept_packets(40, first_tick=3_276_800 - 2400)
    packets = [
        (first, size, tick % 3_276_800 if wraps else tick, number) for first, size, tick, number in packets
    ]
    del packets[10]
    assert_same(read_recording(write_percept_stream(path, DATA, packets)), with_gaps(DATA, (625, 687)))


def test_repeated_and_reordered_packets_are_put_right(path):
    packets = percept_packets(40)
    packets[7:9] = [packets[8], packets[7], packets[7]]
    assert_same(read_recording(write_percept_stream(path, DATA, packets)), DATA)


def test_a_stale_first_packet_is_dropped_but_a_wrapping_counter_is_not_stale(path):
    assert_same(
        read_recording(write_percept_stream(path, DATA, [(900, 62, 40_000, 77), *percept_packets(40)])), DATA
    )
    assert_same(
        read_recording(write_percept_stream(path, DATA, percept_packets(40, first_sequence=255))), DATA
    )


def test_packets_that_share_a_tick_are_neither_repeats_nor_losses(path):
    sizes = [25, 38, 24, 38] * 20
    packets = [(sum(sizes[:at]), size, 1000 + at // 2 * 250, at) for at, size in enumerate(sizes)]
    assert_same(read_recording(write_percept_stream(path, DATA, packets)), DATA)


def test_a_side_that_starts_late_is_lined_up_by_its_ticks(path):
    packets = percept_packets(40)
    sides = [
        percept_record(DATA[:, 0], "ONE_THREE_LEFT", packets),
        percept_record(DATA[:, 1], "ONE_THREE_RIGHT", packets[2:]),
    ]
    expected = DATA.copy()
    expected[:125, 1] = np.nan
    assert_same(read_recording(write_percept(path, BrainSenseTimeDomain=sides)), expected)


@pytest.mark.parametrize("ticks", [True, False])
def test_indefinite_streaming_finds_loss_from_its_own_counter(path, ticks):
    data, packets = signal(2500, 6), percept_packets(40, shared_counter=False, first_sequence=245)
    del packets[11]
    names = [
        f"{pair}_{side}" for side in ("LEFT", "RIGHT") for pair in ("ZERO_THREE", "ONE_THREE", "ZERO_TWO")
    ]
    records = [percept_record(column, name, packets) for column, name in zip(data.T, names, strict=True)]
    for record in records if not ticks else []:
        record.update(TicksInMses="", GlobalSequences=str([packet[3] for packet in packets]))
    recording = read_recording(write_percept(path, IndefiniteStreaming=records))
    assert recording.channels == tuple(names)
    assert_same(recording, with_gaps(data, (687, 750)), tolerance=1e-3)


def test_the_longest_run_is_read_with_a_notice_unless_one_is_chosen(path, caplog):
    short = percept_record(DATA[:, 0], "ONE_THREE_LEFT", percept_packets(8))
    long = percept_record(DATA[:, 1], "ONE_THREE_LEFT", percept_packets(40), start="2031-07-19T10:05:00.000Z")
    write_percept(path, BrainSenseTimeDomain=[short, long])
    assert_same(read_recording(path), DATA[:, 1:])
    assert "run 2" in caplog.text
    assert_same(read_recording(path, run=1), DATA[:500, :1])
    with pytest.raises(InputError, match="no run 3"):
        read_recording(path, run=3)


def test_a_lone_record_may_be_a_bare_object(path):
    packets = [(125 * at, 125, 500 * at, at + at // 2) for at in range(20)]
    write_percept(path, BrainSenseTimeDomain=percept_record(DATA[:, 0], "ONE_THREE_LEFT", packets))
    assert_same(read_recording(path), DATA[:, :1])


def test_surveys_are_read_only_where_nothing_was_streamed(path):
    survey = percept_record(DATA[:, 0], "ZERO_AND_THREE_LEFT_RING", percept_packets(40)) | {"TicksInMses": ""}
    assert_same(read_recording(write_percept(path, LfpMontageTimeDomain=[survey])), DATA[:, :1])
    with pytest.raises(InputError, match="no Percept time-domain signal"):
        read_recording(write_percept(path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_report_reads_the_same_in_any_encoding_and_chunk_size(path, monkeypatch, encoding):
    text = write_percept_stream(path, DATA).read_text()
    path.write_text(text, encoding=encoding)
    for chunk in (251, 997):
        monkeypatch.setattr(json_text, "CHUNK", chunk)
        assert_same(read_recording(path), DATA)


def test_a_cut_off_report_is_refused(path):
    path.write_text(write_percept_stream(path, DATA).read_text()[:9000])
    with pytest.raises(InputError, match="damaged"):
        read_recording(path)


def test_real_streams_read_whole_and_unscaled(shared_data):
    path = shared_data / "percept" / "percept_signals_only.json"
    for run, record in enumerate(json.loads(path.read_text())["BrainSenseTimeDomain"], 1):
        assert_same(read_recording(path, run=run), np.array(record["TimeDomainData"])[:, None])


def test_a_report_that_contradicts_itself_is_refused(shared_data):
    with pytest.raises(InputError, match=r"contradicts itself.*92,300 samples"):
        read_recording(shared_data / "percept" / "MOCK4.json")
