"""Replaying a block of weights on firmware that was linked with another."""

import shutil

import pytest

from n2g_edge.compiler.block import Refusal
from n2g_edge.graph.serialize import graph_hash
from tests.hil.bench import needs_qemu, qemu_board, relay, serving
from tests.hil.conftest import STEPS
from tests.hil.test_boards import own_board


@pytest.fixture
def hil(cli, recording):
    return lambda build, *options: cli("hil", build.folder, "--recording", recording, "--json", *options)


@needs_qemu
def test_a_flashed_device_replays_another_patients_build_and_then_its_own(hil, built):
    flashed, other = (built(seed=seed, weights="external") for seed in (0, 1))
    with qemu_board("mps2-an386", flashed.firmware) as board, serving(relay(board.uart)) as port:
        for build in other, flashed:
            done = hil(build, "--device", f"serial://127.0.0.1:{port}")
            assert (done.status, done.json["outputs"], done.json["model_hash"]) == (
                0,
                STEPS,
                graph_hash(build.graph),
            )


def test_a_block_is_sent_to_ram_and_its_cycles_say_so(hil, built):
    own, other = (built(seed=seed, weights="external") for seed in (0, 1))
    assert "weights_in" not in hil(own).json["conditions"]
    done = hil(own, "--weights", other.library.block)
    assert (done.status, done.json["conditions"]["weights_in"]) == (0, "ram")
    assert done.json["model_hash"] == graph_hash(other.graph)


def test_what_cannot_be_replayed_is_named(hil, built, tmp_path):
    own, other = (built(seed=seed, weights="external") for seed in (0, 1))
    assert "--weights external" in hil(built(), "--weights", other.folder).stderr
    assert "not a block" in hil(own, "--weights", own.firmware).stderr
    assert "model.n2g beside it" in hil(own, "--weights", shutil.copy(other.library.block, tmp_path)).stderr
    (tmp_path / "cut.bin").write_bytes(own.library.block.read_bytes()[:-8])
    assert Refusal.TRUNCATED.meaning in hil(own, "--weights", tmp_path / "cut.bin").stderr
    for_another_core = built("cortex-m0plus", weights="external")
    assert Refusal.OTHER_SHAPE.meaning in hil(own, "--weights", for_another_core.folder).stderr
    small = own_board(tmp_path, ram_bytes=own.ram_bytes + 3400)
    assert "too little spare RAM" in hil(own, "--weights", other.folder, "--board", small).stderr
