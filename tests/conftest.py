import json
import os
from dataclasses import dataclass
from pathlib import Path

# Set before NumPy loads: parallel test workers that each take every core only slow each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Timing schedules takes most of a build. Tests of the search, and of speed, ask for it with `searched`.
os.environ["N2G_QUICK_COMPILE"] = "1"

import pytest
from hypothesis import HealthCheck, settings

from n2g_edge.cli.main import run

ROOT = Path(__file__).parent.parent
SHARED_DATA = Path(os.environ.get("N2G_TEST_DATA", ROOT.parent / "shared" / "data"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip(f"the test recordings are not at {SHARED_DATA}; set N2G_TEST_DATA to their folder")
    return SHARED_DATA


@pytest.fixture
def searched(monkeypatch):
    monkeypatch.delenv("N2G_QUICK_COMPILE")


@dataclass
class CommandResult:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `n2g-edge` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return CommandResult(status, *capsys.readouterr())

    return call
