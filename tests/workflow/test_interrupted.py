"""A kill or a full disk at each moment that a command touches the disk leaves the earlier output whole."""

import os
import resource
import signal
import sys
from itertools import count
from pathlib import Path

import pytest

from n2g_edge import N2GError, compile_model, compress_model, load_model, train_model
from n2g_edge.compiler.build import open_build
from n2g_edge.data.study.simulate import write_simulated_study
from n2g_edge.files import sha256_of

TINY = {"filters": 2, "taps": 8, "squeeze": 2, "hidden": 2, "layers": 1, "slices": 4}
CHANGES = {"open", "os.mkdir", "os.rename", "os.remove", "os.rmdir", "os.link", "ctypes.call_function"}
REFUSED = 2

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    """For each command, a function of an output path and a version, 0 or 1, of what to write there."""
    folder = tmp_path_factory.mktemp("inputs")
    study = write_simulated_study(folder, duration_s=15)

    def train(output, version):
        return train_model(study, output, seed=version, options=TINY, steps=2).path

    floats = [train(folder / f"float{version}.n2g", version) for version in (0, 1)]

    def compress(output, version):
        return compress_model(floats[version], output).path

    models = [compress(folder / f"int{version}.n2g", version) for version in (0, 1)]
    return {
        "train": train,
        "compress": compress,
        "compile": lambda output, version: compile_model(models[version], output, target="implant"),
    }


def in_child(prepare, work):
    """Fork, since the imports cost far more than the work. Returns the exit status, or minus the signal."""
    if (child := os.fork()) == 0:
        status = 1
        try:
            prepare()
            work()
            status = 0
        except N2GError:
            status = REFUSED
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def version_at(output):
    if output.is_file():
        return load_model(output).provenance["seed"]
    build = open_build(output)
    assert {name: sha256_of(output / name) for name in build.manifest.files} == build.manifest.files
    return build.model.provenance["seed"]


def kill_at(moment, folder: Path):
    seen = count(1)

    def watch(event, arguments):
        if event in CHANGES and str(folder) in repr(arguments) and next(seen) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


@pytest.mark.parametrize(("name", "stride"), [("train", 1), ("compress", 1), ("compile", 4)])
def test_a_kill_leaves_the_old_output_or_the_new(commands, name, stride, tmp_path):
    output, left = tmp_path / "output.n2g", []
    commands[name](output, 0)
    notes = (output if output.is_dir() else tmp_path) / "notes.txt"
    notes.write_text("mine")
    for moment in count(1, stride):
        status = in_child(lambda moment=moment: kill_at(moment, tmp_path), lambda: commands[name](output, 1))
        left.append(version_at(output))
        assert notes.read_text() == "mine"
        if status != -signal.SIGKILL:
            break
    assert status == 0 and left == sorted(left) and left.count(0) >= 3 and left[-1] == 1


@pytest.mark.parametrize("name", ["train", "compress", "compile"])
@pytest.mark.parametrize("room", [0, 2000])
def test_a_full_disk_is_an_error_that_costs_nothing(commands, name, room, tmp_path):
    output = tmp_path / "output.n2g"
    commands[name](output, 0)
    status = in_child(
        lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)), lambda: commands[name](output, 1)
    )
    assert status == REFUSED and version_at(output) == 0
    assert list(tmp_path.iterdir()) == [output]
