"""The real-data benchmark as it runs from a clone, with the download already in MNE's cache."""

import shutil
import socket

import numpy as np
import pytest

from benchmarks import real
from benchmarks.recordings import fetched_study
from n2g_edge import load_study


@pytest.fixture
def fetched(shared_data, tmp_path, monkeypatch):
    cache = tmp_path / "MNE-eegbci-data" / "files" / "eegmmidb" / "1.0.0" / "S001"
    shutil.copytree(shared_data / "eeg" / "raw", cache, copy_function=shutil.copyfile)
    cache.chmod(0o755)
    with monkeypatch.context() as offline:
        for name in ("getaddrinfo", "create_connection"):
            offline.setattr(socket, name, lambda *_, **__: pytest.fail("it tried to download"))
        return fetched_study(1, tmp_path)


def test_the_original_files_give_the_kept_study(fetched, shared_data):
    ours, kept = load_study(fetched), load_study(shared_data / "eeg" / "S001")
    assert (ours.channels, ours.sample_rate_hz, ours.simulated) == (kept.channels, kept.sample_rate_hz, False)
    for made, stored in zip(ours.visits, kept.visits, strict=True):
        frames = len(stored.label)
        assert np.abs(made.label[:frames] - stored.label).max() < 0.01
        assert (made.lfp.samples[:frames] - stored.lfp.samples).std() < 0.02 * stored.lfp.samples.std()


def test_the_benchmark_prints_each_person_and_resumes(fetched, tmp_path, capsys):
    arguments = [
        "--studies",
        str(fetched),
        "--models",
        "beta",
        "--jobs",
        "1",
        "--output",
        str(tmp_path / "out"),
    ]
    real.main(arguments)
    printed, made = (
        capsys.readouterr().out,
        {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.n2g")},
    )
    assert "| S001 | 0.3" in printed and "| beta (int8) |" in printed and len(made) == 2
    real.main(arguments)
    assert capsys.readouterr().out == printed
    assert all(path.stat().st_mtime_ns == time for path, time in made.items())


def test_paired_statistics_match_a_case_worked_by_hand():
    reference = dict.fromkeys("abcdef", 0.2)
    # All six differences are positive: 2 of the 64 sign patterns are as extreme.
    assert (
        real.paired({key: 0.21 + n / 100 for n, key in enumerate(reference)}, reference) == "+0.035 (p 0.031)"
    )
