"""Damaged files must read or raise InputError. N2G_FUZZ_CASES sets how many are tried of each kind."""

import json
import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest

from n2g_edge.data.study.study import load_study
from n2g_edge.errors import InputError
from n2g_edge.workflow.inspect import inspect_recording
from tests.data import devices
from tests.data.helpers import write_csv
from tests.data.test_tables import SAVINGS

CASES = int(os.environ.get("N2G_FUZZ_CASES", "150"))
DATA = devices.signal(500)
TOKENS = [
    *[
        "0",
        "-1",
        "1",
        "255",
        "65536",
        "1e308",
        "-1e308",
        "1e-320",
        "99999999999999999999999",
        "NaN",
        "nan",
        "inf",
        "null",
        "true",
        "[]",
        "{}",
        '""',
        '"x"',
        "[[1]]",
        '"*"',
        "~x",
    ],
    *['"', ",", ";", ":", ".", "-", "[", "]", "{", "}", "#", "<", "=", "\\"],
    *["", " ", "\t", "\n", "\0", "\xb5", "\xb2", "[" * 3000, "9" * 5000, "12:00:00", "2031-07-19"],
]
VALUES = [
    None,
    True,
    -1,
    0,
    3,
    2**70,
    1e308,
    float("nan"),
    "",
    "x",
    "1,2,",
    "[0]",
    [],
    {},
    [[]],
    [{}],
    [None],
    {"Key": 9},
]
STUDY = """name = "p01"
group = "a"
simulated = true
[[visit]]
lfp = "lfp.csv"
force = "force.csv"
force_offset = 0.5
force_channels = ["left_n", "right_n"]
body_weight = 700
[[visit]]
lfp = "lfp.csv"
label = "speed"
channels = ["lfp_a-lfp_b", "2"]
exclude = [[1, 2]]
events.left = { file = "force.csv", field = "time_s" }
[[visit]]
lfp = "lfp.csv"
label = "speed"
sample_rate = 250
unit = "mV"
run = 1
start = 1
stop = 3
events.right = [1.5, 2]
"""


def damage_text(text, chance):
    for _ in range(chance.randint(1, 3)):
        # Structure sits near the start, among far more numbers.
        at = int(len(text) * chance.random() ** chance.choice([1, 4]))
        word = re.compile(r'"[^"\n]{0,30}"|[\w.-]+').search(text, at)
        span = chance.randint(1, 200)
        text = chance.choice(
            [
                text[:at],
                text[:at] + text[at + span :],
                text[: at + span] + text[at:],
                text[:at] + chance.choice(TOKENS) + text[at:],
                *([text[: word.start()] + chance.choice(TOKENS) + text[word.end() :]] * 4 if word else []),
            ]
        )
    return text


def damage_json(text, chance):
    """Keep the syntax whole, so that the damage reaches past the parser."""
    root = node = json.loads(text)
    while True:
        key = (
            chance.choice(list(node) + ["BrainSenseTimeDomain"] * 5 * ("BrainSenseTimeDomain" in node))
            if isinstance(node, dict)
            else chance.randrange(len(node))
        )
        if not node[key] or not isinstance(node[key], dict | list) or chance.random() < 0.1:
            break
        node = node[key]
    if chance.random() < 0.2:
        del node[key]
    else:
        node[key] = chance.choice(VALUES)
    return json.dumps(root)


def fuzz(file, read, originals=None):
    originals, outcomes = originals or [file.read_text()], set()
    for case in range(CASES):
        chance = random.Random(case)
        damage = damage_json if file.suffix == ".json" and case % 2 else damage_text
        file.write_text(damage(chance.choice(originals), chance), encoding="utf-8")
        outcome = "refused"
        try:
            with suppress(InputError):
                read()
                outcome = "read"
        except Exception as error:
            error.add_note(f"fuzz case {case}")
            raise
        outcomes.add(outcome)
    assert outcomes == {"read", "refused"}


pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.mark.parametrize("section", ["BrainSenseTimeDomain", "IndefiniteStreaming"])
def test_percept(tmp_path, section):
    file = devices.write_percept_stream(tmp_path / "report.json", DATA)
    fuzz(file, lambda: inspect_recording(file), [file.read_text().replace("BrainSenseTimeDomain", section)])


@pytest.mark.parametrize("name", ["RawDataTD.json", "DeviceSettings.json"])
def test_summit(tmp_path, name):
    devices.write_summit(tmp_path, devices.summit_packets(DATA))
    fuzz(tmp_path / name, lambda: inspect_recording(tmp_path))


@pytest.mark.parametrize("suffix", [".txt", ".xml"])
def test_activa(tmp_path, suffix):
    file = devices.write_activa(tmp_path, DATA[:60])
    fuzz(file.with_suffix(suffix), lambda: inspect_recording(file))


@pytest.mark.parametrize("rate", [None, 250])
def test_tables(tmp_path, rate):
    originals = [text[:1200] for text in SAVINGS.values() if isinstance(text, str)]
    fuzz(
        tmp_path / "table.csv", lambda: inspect_recording(tmp_path / "table.csv", sample_rate=rate), originals
    )


def test_study(tmp_path):
    lfp, sway = devices.signal(1000), 100 * np.sin(np.arange(80) / 4)
    write_csv(tmp_path / "lfp.csv", 250, lfp_a=lfp[:, 0], lfp_b=lfp[:, 1], speed=np.arange(1000) % 9)
    write_csv(tmp_path / "force.csv", 20, left_n=350 + sway, right_n=350 - sway)
    fuzz(tmp_path / "study.toml", lambda: load_study(tmp_path / "study.toml"), [STUDY])
