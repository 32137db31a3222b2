"""Time and memory to load a long two-lead recording for a 422 Hz model, in each kind of file.

Each load runs in a fresh process. Its memory is the peak above that of the same process before it loaded.
"""

import argparse
import json
import logging
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.io import savemat

from benchmarks.common import markdown_table
from n2g_edge.data.io.read import read_for_model
from n2g_edge.data.study.simulate import simulate_visit

MODEL = (("lfp_left_uv", "lfp_right_uv"), 422.0)


def minute(rate: int) -> np.ndarray:
    """The files repeat one simulated minute, since the values do not affect the cost of reading."""
    return simulate_visit(duration_s=60, sample_rate_hz=rate).lfp.samples.astype(float).round(2)


def write_csv(folder: Path, minutes: int, rate: int) -> Path:
    """Each hour lacks one second, so that the rows must be laid out around gaps."""
    seconds = minute(rate).reshape(60, rate, 2).tolist()
    fractions = [f"{frame / rate:.5f}"[1:] for frame in range(rate)]
    endings = [
        [f"{part},{a},{b}\n" for part, (a, b) in zip(fractions, rows, strict=True)] for rows in seconds
    ]
    with (folder / "long.csv").open("w") as stream:
        stream.write("time_s,lfp_left_uv,lfp_right_uv\n")
        for second in range(60 * minutes):
            if second % 3600 != 1800:
                stream.write(str(second).join(["", *endings[second % 60]]))
    return folder / "long.csv"


def write_percept(folder: Path, minutes: int, rate: int) -> Path:
    packets = range(240 * minutes)
    fields = {
        "SampleRateInHz": rate,
        "GlobalSequences": "".join(f"{(at + at // 4) % 256}," for at in packets),
        "GlobalPacketSizes": "".join(f"{62 + at % 2}," for at in packets),
        "TicksInMses": "".join(f"{250 * at % 3_276_800}," for at in packets),
    }
    with (folder / "long.json").open("w") as stream:
        stream.write('{"BrainSenseTimeDomain": [')
        for side, lead in zip(("LEFT", "RIGHT"), minute(rate).T, strict=True):
            stream.write(
                json.dumps({"Channel": f"ONE_THREE_{side}", **fields})[:-1] + ', "TimeDomainData": ['
            )
            stream.write(",".join([",".join(map(str, lead.tolist()))] * minutes))
            stream.write("]}," if side == "LEFT" else "]}]}")
    return folder / "long.json"


def write_summit(folder: Path, minutes: int, rate: int) -> Path:
    tenths = (minute(rate) / 1000).round(6).reshape(600, -1, 2)
    samples = [
        json.dumps([{"Key": 2 * at, "Value": part[:, at].tolist()} for at in range(2)]) for part in tenths
    ]
    with (folder / "RawDataTD.json").open("w") as stream:
        stream.write('[{"RecordInfo": {}, "TimeDomainData": [')
        for at in range(600 * minutes):
            header = {
                "dataTypeSequence": at % 256,
                "systemTick": at * 1000 % 65_536,
                "timestamp": {"seconds": at // 10},
            }
            fields = json.dumps({"Header": header, "SampleRate": [250, 500, 1000].index(rate)})
            stream.write(f'{"," * bool(at)}{fields[:-1]}, "ChannelSamples": {samples[at % 600]}}}')
        stream.write("]}]")
    return folder


def write_matlab(folder: Path, minutes: int, rate: int) -> Path:
    savemat(folder / "long.mat", {"lfp": np.tile(minute(rate), (minutes, 1)), "fs": rate})
    return folder / "long.mat"


def write_brainvision(folder: Path, minutes: int, rate: int) -> Path:
    (folder / "long.eeg").write_bytes(minute(rate).astype("<f4").tobytes() * minutes)
    (folder / "long.vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n")
    (folder / "long.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=long.eeg\n"
        "MarkerFile=long.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\n"
        f"SamplingInterval={1e6 / rate}\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=STN_L,,1,uV\nCh2=STN_R,,1,uV\n[Comment]\n"
    )
    return folder / "long.vhdr"


FILES: list[tuple[str, Callable[[Path, int, int], Path], int]] = [
    ("CSV", write_csv, 422),
    ("CSV", write_csv, 1000),
    ("Percept", write_percept, 250),
    ("RC+S", write_summit, 500),
    ("MATLAB", write_matlab, 422),
    ("BrainVision", write_brainvision, 1000),
]


def peak_megabytes() -> float:
    """On Linux, ru_maxrss would start from the parent's peak."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(path: Path) -> None:
    logging.disable()
    idle, start = peak_megabytes(), time.process_time()
    recording = read_for_model(path, *MODEL)
    print(json.dumps([recording.duration_s, time.process_time() - start, peak_megabytes() - idle]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, nargs="+", default=[60, 600])
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure)
        return
    rows = []
    for name, write, rate in FILES:
        cells = []
        for minutes in arguments.minutes:
            with tempfile.TemporaryDirectory() as folder:
                command = [
                    sys.executable,
                    "-m",
                    __spec__.name,
                    "--measure",
                    write(Path(folder), minutes, rate),
                ]
                duration_s, cpu_s, megabytes = json.loads(subprocess.check_output(command))
            if abs(duration_s - 60 * minutes) > 0.01:
                sys.exit(f"{name}: read {duration_s} s of a {minutes}-minute file")
            cells.append(f"{cpu_s:.1f} s, {megabytes:.0f} MB")
        rows.append([name, rate, *cells])
    print(markdown_table(["File", "Hz", *(f"{minutes / 60:g} h" for minutes in arguments.minutes)], rows))


if __name__ == "__main__":
    main()
