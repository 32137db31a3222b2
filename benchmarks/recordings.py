"""The real, labelled studies: from the test recordings if they are there, and otherwise from PhysioNet.

The EEG is Schalk et al.'s (2004) EEG Motor Movement/Imagery set, under ODC-By 1.0.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import tomli_w
from scipy import signal

from benchmarks.common import TEST_DATA
from n2g_edge.files import atomic_path, write_atomic

SUBJECTS = range(1, 13)
RUNS = (3, 7, 11)  # opening and closing the left or right fist
LAPLACIANS = {"C3_left": ("C3", ["FC3", "CP3", "C1", "C5"]), "C4_right": ("C4", ["FC4", "CP4", "C2", "C6"])}
LABEL_WINDOW_S = 2.0


def eeg_studies(folder: Path) -> list[Path]:
    return sorted(TEST_DATA.glob("eeg/S*/study.toml")) or [
        fetched_study(number, folder) for number in SUBJECTS
    ]


def rodent_studies() -> list[Path]:
    found = sorted(TEST_DATA.glob("rodent/*/study.toml"))
    if not found:
        print(
            f"The rodent recordings are not in {TEST_DATA}, and cannot be fetched. Going on.", file=sys.stderr
        )
    return found


def fetched_study(subject: int, folder: Path) -> Path:
    """Write one person's study into `folder`, where MNE also keeps what it downloads."""
    name = f"S{subject:03}"
    study = folder / name / "study.toml"
    if study.is_file():
        return study
    study.parent.mkdir(parents=True, exist_ok=True)
    files = mne.datasets.eegbci.load_data(subject, RUNS, path=folder, update_path=False, verbose="error")
    visits = []
    for run, file in zip(RUNS, files, strict=True):
        visits.append(
            {"lfp": f"run{run:02}.csv", "channels": list(LAPLACIANS), "unit": "uV", "label": "moving"}
        )
        with atomic_path(study.with_name(f"run{run:02}.csv")) as scratch:
            header = ",".join(["time_s", *LAPLACIANS, "moving"])
            np.savetxt(scratch, _table(file), "%.6f", ",", header=header, comments="")
    write_atomic(
        study, tomli_w.dumps({"name": name, "group": "eegmmidb", "simulated": False, "visit": visits})
    )
    return study


def _table(file: Path) -> np.ndarray:
    """Return time, both Laplacians at twice the rate, and the cued share of the last 2 s."""
    raw = mne.io.read_raw_edf(file, preload=True, verbose="error")
    mne.datasets.eegbci.standardize(raw)
    leads = [
        raw.get_data(centre, units="uV")[0] - raw.get_data(around, units="uV").mean(axis=0)
        for centre, around in LAPLACIANS.values()
    ]
    leads, rate = signal.resample_poly(leads, 2, 1, axis=1), 2 * raw.info["sfreq"]
    time_s = np.arange(leads.shape[1]) / rate
    cued = np.zeros(len(time_s))
    for cue in raw.annotations:
        if cue["description"] != "T0":
            cued[round(cue["onset"] * rate) : round((cue["onset"] + cue["duration"]) * rate)] = 1
    window = round(LABEL_WINDOW_S * rate)
    return np.column_stack([time_s, *leads, np.convolve(cued, np.ones(window) / window)[: len(cued)]])
