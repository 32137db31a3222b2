"""Traits of real exports that are easily misread."""

import json
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy.io import savemat

from n2g_edge import InputError, draft_study, inspect_recording, load_study, read_recording
from n2g_edge.data.io.read import read_for_model
from n2g_edge.data.io.source import library_reading
from tests.data import devices
from tests.data.helpers import assert_same, with_gaps, write_csv, write_study

DATA = devices.signal(5000)
COUNTED = np.tile(np.arange(7500.0)[:, None], 2)


def stepping(times, from_s):
    sway = 300 * np.sin(2 * np.pi * (times - from_s)) * (times > from_s)
    return 350 + sway, 350 - sway


def onset_s(folder, name):
    study = load_study(write_study(folder, [{"lfp": name, "force": name}] * 3))
    return np.argmax(study.test.label > 0.1) / 250


def write_edf(path, unit="uV", names=("STN_L", "STN_R")):
    leads = [
        edfio.EdfSignal(DATA[:, at % 2].astype(float), 250, label=name, physical_dimension=unit)
        for at, name in enumerate(names)
    ]
    edfio.Edf(leads).write(path)
    return path


def write_brainvision(folder, stated="lfp", orientation="MULTIPLEXED", markers="", lost_bytes=0):
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", f"DataFile={stated}.eeg"]
    lines += [
        f"MarkerFile={stated}.vmrk",
        "DataFormat=BINARY",
        f"DataOrientation={orientation}",
        "NumberOfChannels=2",
    ]
    lines += ["DataPoints=5000", "SamplingInterval=4000", "[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32"]
    (folder / "lfp.vhdr").write_text(
        "\n".join([*lines, "[Channel Infos]", "Ch1=STN_L,,1,uV", "Ch2=STN_R,,0.001,mV"])
    )
    heading = "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n[Marker Infos]\n"
    (folder / "lfp.vmrk").write_text(heading + markers)
    stored = (DATA if orientation == "MULTIPLEXED" else DATA.T).tobytes()
    (folder / "lfp.eeg").write_bytes(stored[: len(stored) - lost_bytes])
    return folder / "lfp.vhdr"


def test_a_bids_table_is_inherited(tmp_path):
    (tmp_path / "sub-1" / "ieeg").mkdir(parents=True)
    write_edf(tmp_path / "sub-1" / "ieeg" / "sub-1_task-a_run-1_ieeg.edf", names=("L1", "L2", "X1"))
    table = "name\ttype\tstatus\nL1\tDBS\tgood\nL2\tDBS\tbad\nX1\tEMG\tgood\n"
    (tmp_path / "sub-1" / "sub-1_task-a_channels.tsv").write_text(table)
    (tmp_path / "sub-1" / "ieeg" / "sub-1_task-b_channels.tsv").write_text(table.replace("bad", "good"))
    assert read_recording(tmp_path / "sub-1").channels == ("L1",)


def test_a_brainvision_pause_has_its_length_and_moves_later_markers(tmp_path):
    markers = "Mk1=New Segment,,1,1,0,20240101100000000000\nMk2=New Segment,,2501,1,0,20240101100040000000\n"
    path = write_brainvision(tmp_path, markers=markers + "Mk3=Comment,freeze,2751,250,0\n")
    assert_same(read_recording(path), np.vstack([DATA[:2500], np.full((7500, 2), np.nan), DATA[2500:]]))
    visits = [{"lfp": "lfp.vhdr", "label": {"during": "freeze"}}] * 3
    assert np.flatnonzero(load_study(write_study(tmp_path, visits)).test.label == 1)[[0, -1]].tolist() == [
        10250,
        10499,
    ]


def test_renamed_and_short_brainvision_files(tmp_path, caplog):
    assert_same(read_recording(write_brainvision(tmp_path, stated="old")), DATA)
    assert "names old.eeg, which is missing" in caplog.text
    with pytest.raises(InputError, match=r"lfp\.eeg: holds 4000 frames"):
        read_recording(write_brainvision(tmp_path, orientation="VECTORIZED", lost_bytes=8000))


def test_what_is_known_of_damage_reaches_the_user(tmp_path, caplog):
    path = write_edf(tmp_path / "cut.edf")
    path.write_bytes(path.read_bytes()[:-9000])
    assert read_recording(path).duration_s == 11 and "9 of the 20 s" in caplog.text
    with library_reading(path, "EDF"):
        np.log(np.zeros(1))
    assert "its reader warns: divide by zero" in caplog.text


@pytest.mark.parametrize("stated", ["V", ".V"])
def test_a_given_unit_overrides_the_files(stated, tmp_path, caplog):
    path = write_edf(tmp_path / "lfp.edf", stated)
    read_recording(path)
    assert ("may be wrong" if stated == "V" else "states no unit") in caplog.text
    assert_same(read_recording(path, unit="uV"), DATA, 0.01)


def test_init_knows_a_plates_columns_and_takes_a_named_force_file(tmp_path):
    lfp, zeros = write_csv(tmp_path / "lfp.csv", 250, lfp_left_uv=DATA[:, 0]), np.zeros(500)
    plates = write_csv(
        tmp_path / "a.csv", 100, **dict.fromkeys(("Fx1", "Fz1", "Mx1", "Fx2", "Fz2", "COPx"), zeros)
    )
    assert draft_study([lfp, plates], tmp_path / "one.toml").visits[0]["force"] == "a.csv"
    odd = write_csv(tmp_path / "b.csv", 100, p=zeros, q=zeros)
    assert draft_study([lfp], tmp_path / "two.toml", force=[odd]).visits[0]["force"] == "b.csv"


def rows(columns, separator="\t"):
    return "".join(separator.join(f"{value:g}" for value in row) + "\n" for row in np.column_stack(columns))


def test_kistler_labchart_and_vicon_text(tmp_path):
    times, path = np.arange(1000) / 200, tmp_path / "export.txt"
    title = "BioWare Version 5.4 Export\nDevice:\tA\tB\n" + "".join(
        f"{key}:\t200.0\t200.0\n"
        for key in ("Samples (#)", "Rate (Hz)", "Start (s)", "End (s)", "Weight (N)")
    )
    path.write_text(title + "Name:\n\nabs time (s)\tFz\tFz\n\tN\tN\n" + rows([times, DATA[:1000]]))
    found = read_recording(path, channels="*")
    assert (found.channels, found.units, found.sample_rate_hz) == (("A Fz", "B Fz"), ("N", "N"), 200)

    title = "Interval=\t0.005 s\nChannelTitle=\tSTN L\tSTN R\nRange=\t2.000 mV\t2.000 mV\n"
    for columns in ([times, DATA[:1000]], [DATA[:1000]]):
        path.write_text(title + rows(columns))
        assert_same(read_recording(path), 1000 * DATA[:1000])
        assert read_recording(path).sample_rate_hz == 200

    frames = [np.arange(1000) // 2 + 1, np.arange(1000) % 2]
    devices_part = "Devices\n200\n,,Left - Force,Right - Force\nFrame,Sub Frame,Fz,Fz\n,,N,N\n"
    markers = "\nTrajectories\n100\n,,Pat:LHEE,,Pat:RHEE,\nFrame,Sub Frame,X,Y,X,Y\n,,mm,mm,mm,mm\n"
    path.write_text(
        devices_part
        + rows([*frames, DATA[:1000]], ",")
        + markers
        + rows([np.arange(1, 2001), np.zeros(2000), DATA[:2000], DATA[:2000]], ",")
    )
    assert_same(read_recording(path, channels="*"), DATA[:1000])
    assert inspect_recording(path, run=2).channels == ["LHEE X", "LHEE Y", "RHEE X", "RHEE Y"]


def test_labchart_blocks_and_neuro_omega_counts(tmp_path):
    chart = {
        "data": np.r_[DATA[:2000].T.ravel(), DATA[2000:, 0]],
        "datastart": [[1, 4001], [2001, -1]],
        "dataend": [[2000, 7000], [4000, -1]],
        "samplerate": [[1000, 500], [1000, 0]],
        "titles": ["STN left ", "STN right"],
        "unittext": ["uV", "mV"],
        "unittextmap": [[1, 1], [2, -1]],
    }
    savemat(tmp_path / "chart.mat", chart)
    assert_same(read_recording(tmp_path / "chart.mat", run=1), DATA[:2000] * [1, 1000])
    assert read_recording(tmp_path / "chart.mat").duration_s == 6

    facts = {"KHz": 1.375, "BitResolution": 38.147, "Gain": 20}
    omega = {
        f"{name}_{key}": value for name in ("CLFP_01", "CLFP_02", "CRAW_01") for key, value in facts.items()
    }
    omega |= {name: np.full(2750, 100, np.int16) for name in ("CLFP_01", "CLFP_02", "CRAW_01")}
    savemat(tmp_path / "depth.mat", omega | {"CLFP_01_TimeBegin": 512, "CLFP_02_TimeBegin": 513})
    found = read_recording(tmp_path / "depth.mat")
    assert (found.channels, found.sample_rate_hz, found.gaps) == (
        ("CLFP_01", "CLFP_02"),
        1375,
        [(0, 1), (2, 1)],
    )
    assert np.nanmean(found.samples) == pytest.approx(190.735)


def test_each_channel_keeps_its_own_start_and_clock(tmp_path):
    def wave(title, values, interval, start, units):
        return {"title": title, "values": values, "interval": interval, "start": start, "units": units}

    left, right = stepping(5 + np.arange(1500) / 100, 9)
    plates = {"Ch2": wave("Fz_L", left, 0.01, 5, "N"), "Ch3": wave("Fz_R", right, 0.01, 5, "N")}
    savemat(tmp_path / "spike2.mat", {"Ch1": wave("STN", DATA[:, 0], 0.004, 0, "uV"), **plates})
    assert onset_s(tmp_path, "spike2.mat") == pytest.approx(9.1, abs=0.1)

    slow = np.column_stack([np.arange(1600) / 100, *stepping(np.arange(1600) / 100, 8)])
    table = rows(
        [np.arange(5000) / 250, DATA[:, 0], np.pad(slow, ((0, 3400), (0, 0)), constant_values=np.nan)], ","
    )
    (tmp_path / "both.csv").write_text(
        "time_s,lfp_uv,time_s,fz_left_n,fz_right_n\n" + table.replace("nan", "")[1:]
    )
    assert onset_s(tmp_path, "both.csv") == pytest.approx(8.1, abs=0.1)


def test_late_percept_packets_lose_nothing_and_a_measured_rate_applies(tmp_path):
    packets = devices.percept_packets(80)
    packets[20:24] = [(packets[20][0], 250, *packets[23][2:])]
    path = devices.write_percept_stream(tmp_path / "report.json", COUNTED, packets)
    assert_same(read_recording(path), COUNTED[:5000])
    assert read_recording(path, sample_rate=249.9).sample_rate_hz == 249.9


def test_an_interrupted_percept_stream_is_offered_whole(tmp_path, caplog):
    packets = devices.percept_packets(120)
    parts = (packets[:48], "2031-07-19T10:00:00Z"), (packets[56:], "2031-07-19T10:00:14Z")
    records = [devices.percept_record(COUNTED[:, 0], "ZERO_TWO_LEFT", *part) for part in parts]
    path = devices.write_percept(tmp_path / "report.json", BrainSenseTimeDomain=records)
    assert read_recording(path).duration_s == 16 and "Run 3 is the whole" in caplog.text
    assert_same(read_recording(path, run=3), with_gaps(COUNTED[:, :1], (3000, 3500)))


def test_an_rcs_pause_of_whole_tick_wraps_is_a_gap(tmp_path):
    before = devices.summit_packets(DATA[:2500])
    after = devices.summit_packets(DATA[2500:], start_s=5 + 13.1072, first_sequence=250 + len(before))
    (gap,) = read_recording(devices.write_summit(tmp_path, before + after)).gaps
    assert gap == pytest.approx((5, 13.107), abs=0.005)


def test_a_lead_never_stands_in_for_one_from_elsewhere(tmp_path):
    cortical = devices.write_summit(
        tmp_path / "rcs", devices.summit_packets(DATA, keys=(2, 3)), targets=("STN", "M1")
    )
    with pytest.raises(InputError, match="lies in the cortex"):
        read_for_model(cortical, ["lfp_left_uv", "lfp_right_uv"], 500)
    with pytest.raises(InputError, match="lies in the GPi"):
        read_for_model(write_edf(tmp_path / "gpi.edf", names=("GPi_L", "GPi_R")), ["STN_L", "STN_R"], 250)
    assert read_for_model(tmp_path / "gpi.edf", ["STN_L", "STN_R"], 250, channels="*").duration_s == 20
    report = devices.write_percept_stream(tmp_path / "report.json", DATA)
    leads = [{"Hemisphere": "HemisphereLocationDef.Left", "LeadLocation": "LeadLocationDef.Vim"}]
    report.write_text(json.dumps(json.loads(report.read_text()) | {"LeadConfiguration": {"Final": leads}}))
    with pytest.raises(InputError, match="lies in the thalamus"):
        read_for_model(Path(report), ["STN_L"], 250)
