from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from n2g_edge.data.io.read import read_recording
from n2g_edge.data.io.tables import read as table_reading
from n2g_edge.errors import InputError
from tests.data.devices import signal
from tests.data.helpers import assert_same, with_gaps

DATA = signal(300)
HEADER = "time_s,lfp_left_uv,lfp_right_uv"


def rows(time=lambda at: f"{at / 250:.3f}", scale=1.0, row="{t},{a},{b}"):
    return [
        row.format(t=time(at), a=f"{a * scale:.7g}", b=f"{b * scale:.7g}", at=at, n=at + 1)
        for at, (a, b) in enumerate(DATA.tolist())
    ]


def text(*head, body=None):
    return "\n".join([*head, *(body or rows())]) + "\n"


def clock(at, pattern):
    return (datetime(2031, 7, 19, 23, 59, 59, 500_000) + timedelta(milliseconds=4 * at)).strftime(pattern)


PLAIN = text(HEADER)
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
SAVINGS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "Windows code page": text("Zeit (s),Linke Sonde (µV),Rechte Sonde (µV)").encode("cp1252"),
    "Japanese code page": text("時間 (s),左 (\u03bcV),右 (\u03bcV)").encode("cp932"),
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": "\n".join(
        '"' + line.replace(";", '","') + '"' for line in EUROPEAN.splitlines()
    ),
    "bars": PLAIN.replace(",", " | "),
    "commas padded with tabs": PLAIN.replace(",", ",\t"),
    "aligned columns": text("Time (s)   Left (uV)   Right (uV)", body=rows(row="  {t:>8} {a:>9}  {b:>9}")),
    "typographic minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
    "separator line": text("sep=,", HEADER),
    "title block": text("Gait lab export,,", "Subject,12,", "Sampling rate,250,Hz", "250,,", "", HEADER),
    "table in the title": text("Subject,Visit,Rate", "12,3,250", "", HEADER),
    "unit inside the name": text("ms,LFP_mV_left,LFP mV right", body=rows(lambda at: 4 * at, 1e-3)),
    "commented header": text("# exported 2031-07-19", "# time_s, lfp_left_uv, lfp_right_uv"),
    "group row": text(",Left,Right", "time_s,LFP,LFP"),
    "units row": text("Time,Left,Right", "ms,mV,mV", body=rows(lambda at: 4 * at, 1e-3)),
    "units row in brackets": text("Time,Left,Right", "", "[s],[µV],[µV]"),
    "unit in the title": text("Units: mV", "time,left,right", body=rows(scale=1e-3)),
    "volts": text("Time [sec],LFP Left [V],LFP Right [V]", body=rows(scale=1e-6)),
    "camel case": text("timeMs,leftMv,rightMv", body=rows(lambda at: 4 * at, 1e-3)),
    "microseconds": text("t_us,left/uV,right/uV", body=rows(lambda at: 4000 * at)),
    "minutes": text("time (min),left,right", body=rows(lambda at: f"{at / 15_000:.9f}")),
    "unstated milliseconds": text("timestamp,left,right", body=rows(lambda at: 1_942_000_000_000 + 4 * at)),
    "ISO dates": text("datetime,left,right", body=rows(lambda at: clock(at, "%Y-%m-%dT%H:%M:%S.%fZ"))),
    "local dates": text("Recorded,left,right", body=rows(lambda at: clock(at, "%d/%m/%Y %H:%M:%S.%f"))),
    "times over midnight": text("Time,left,right", body=rows(lambda at: clock(at, "%H:%M:%S.%f"))),
    "date column": text("Date,Time,left,right", body=rows(row="19/07/2031,{t},{a},{b}")),
    "reversed columns": text("lfp_right_uv,lfp_left_uv,time_s", body=rows(row="{b},{a},{t}")),
    "pandas index": text("," + HEADER, body=rows(row="{at},{t},{a},{b}")),
    "pandas numbered columns": text("0,1,2"),
    "R row names": text('"time" "left" "right"', body=rows(row='"{n}" {t} {a} {b}')),
    "sample counter": text("Sample," + HEADER, body=rows(row="{n},{t},{a},{b}")),
    "text column": text(HEADER + ",note", body=rows(row='{t},{a},{b},"slow, then fast"')),
    "sparse column": text(
        HEADER + ",marker", body=[row + ("," if at % 50 else ",3") for at, row in enumerate(rows())]
    ),
    "trailing separators": PLAIN.replace("\n", ",\n") + ",,,\n,,,\n",
    "empty rows": text(HEADER, "", *rows()[:9], ",,", "  ", "", body=rows()[9:]),
    "footer": PLAIN + "\nEnd of export\n",
    "no header": text(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, **options)

    return read


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_table_reads_the_same_however_it_was_saved(read, saving):
    recording = read(SAVINGS[saving])
    assert recording.sample_rate_hz == 250
    assert_same(recording, DATA)


@pytest.mark.parametrize(
    "saving", ["plain", "decimal commas", "empty rows", "text column", "trailing separators"]
)
def test_blocks_join_without_a_seam(read, monkeypatch, saving):
    monkeypatch.setattr(table_reading, "BLOCK_CHARACTERS", 700)
    assert_same(read(SAVINGS[saving]), DATA)


def changed(row, line):
    return text(HEADER, *rows()[:row], line, body=rows()[row + 1 :])


REFUSALS = {
    "line 12, column 'lfp_left_uv': 'about 1.5'": changed(10, "0.040,about 1.5,2"),
    "line 12 has 4 cells": changed(10, "0.040,1,5,2"),
    "line 12, 'time_s lfp_left_uv": changed(10, HEADER),
    "goes back from 0.036 to 0 ": changed(10, "0.000,1,2"),
    "names 3 columns, but the rows below have 6": PLAIN.replace(".", ","),
    "'1.234,5' is not a plain number": EUROPEAN + "1,200;1.234,5;1\n",
    "may mark decimals or thousands": text("left\tright", body=["1,234\t987"] * 50),
    "two whole numbers, or one with a decimal comma": text(body=["-2,81", "4,38"] * 50),
    "samples or milliseconds": text("time,left,right", body=rows(lambda at: at)),
    "give each channel a column": text(
        "time,channel,uv", body=rows(lambda at: at // 2 / 250, row="{t},x,{a}")
    ),
    "no time column.*--sample-rate": text("left,right", body=rows(row="{a},{b}")),
    "holds text": text(HEADER, body=rows(row="{t},{a} uV,{b}")),
    "'lfp_right_uv' has no values": text(HEADER, body=rows(row="{t},{a},")),
    "each sample a row": ",".join(["1.5"] * 3000),
    "no rows of plain numbers": HEADER + "\n",
    "neither text nor": bytes(range(256)),
    "is empty": "",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_an_ambiguous_or_broken_table_is_refused_with_its_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSALS[message])


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "NA", "#DIV/0!", "inf", "-", "1e300"])
def test_a_missing_value_is_a_gap(read, cell):
    assert_same(read(changed(10, f"0.040,{cell},{cell}")), with_gaps(DATA, (10, 11)))


def test_a_recording_may_open_with_a_long_gap(read):
    opening = [f"{at / 250:.3f},," for at in range(1500)]
    recording = read(text(HEADER, *opening, body=rows(lambda at: f"{6 + at / 250:.3f}")))
    assert_same(recording, np.r_[np.full((1500, 2), np.nan), DATA])


def test_a_bad_cell_spoils_only_its_own_column(read):
    assert read(changed(10, "0.040,1,oops"), channels="lfp_left").samples[10, 0] == 1


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize("head", [["LFP"], ["Export", "", "LFP", "uV"], ["LFP", "-"], []])
def test_one_column_reads_with_a_stated_rate(read, head, decimal):
    assert_same(read(text(*head, body=rows(row="{a}")).replace(".", decimal), sample_rate=250), DATA[:, :1])


def test_a_bad_first_sample_is_not_taken_for_the_header(read):
    with pytest.raises(InputError, match="line 2"):
        read(text("LFP", "about 1.5", body=rows(row="{a}")), sample_rate=250)


def test_the_rate_may_stand_in_the_title(read):
    assert (
        read(text("Sampling frequency (kHz): 0.25", "left,right", body=rows(row="{a},{b}"))).sample_rate_hz
        == 250
    )


def test_a_stated_rate_must_not_contradict_the_times(read):
    with pytest.raises(InputError, match="its own rate is 250 Hz"):
        read(PLAIN, sample_rate=422)


def test_an_unstated_unit_is_never_assumed_silently(read, caplog):
    millivolts = text("time,left,right", body=rows(scale=1e-3))
    read(millivolts)
    assert "suggests mV" in caplog.text
    assert_same(read(millivolts, unit="mV"), DATA)


def test_a_workbook_reads_like_text_and_its_sheets_are_runs(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the visit"])
    sheet = book.create_sheet("signals")
    for row in (["Export"], [], ["Time", "Left", "Right"], ["ms", "mV", "mV"]):
        sheet.append(row)
    for at, (left, right) in enumerate((DATA / 1000).tolist()):
        sheet.append([4 * at, None, None] if at == 7 else [4 * at, left, str(right)])
    book.save(tmp_path / "visit.xlsx")
    assert_same(read_recording(tmp_path / "visit.xlsx"), with_gaps(DATA, (7, 8)))
    with pytest.raises(InputError, match="no rows of plain numbers"):
        read_recording(tmp_path / "visit.xlsx", run=1)
