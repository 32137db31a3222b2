"""A firmware.elf that is damaged or swapped never passes, on either emulator."""

import shutil

import pytest

from n2g_edge.hil.links.firmware_file import read_firmware
from tests.hil.bench import needs_qemu
from tests.hil.damage import SPIN, UDF, address_of, break_operator, flip_bit, flip_output_weight, operator_of

emulators = pytest.mark.parametrize("device", ["sim", pytest.param("qemu", marks=needs_qemu)])


@emulators
def test_one_flipped_weight_bit_names_its_operator_and_step(cli, copied, recording, device):
    build = copied()
    name = flip_output_weight(build)
    done = cli("hil", build.folder, "--recording", recording, "--device", device, "--json")
    result = done.json
    assert done.status == 1 and result["mismatches"] > 0 and not result["image_intact"]
    assert result["first_difference"]["operator"] == name
    assert result["first_difference"]["step"] == result["first_mismatch"]["step"]
    assert f"'{name}'" in done.stderr and f"step {result['first_mismatch']['step']}" in done.stderr


@emulators
def test_the_first_operator_is_named_rather_than_those_it_feeds(cli, copied, recording, device):
    build = copied()
    break_operator(build, "filter_bank", b"\x70\x47")  # returns at once
    result = cli("hil", build.folder, "--recording", recording, "--device", device, "--json").json
    found = result["first_difference"]
    assert (found["operator"], found["step"]) == (operator_of(build, "filter_bank").name, 0)


def test_a_flip_that_changes_no_output_fails_the_image_check(cli, copied, recording):
    build = copied()
    flip_bit(build, address_of(build, "image_start") + 9, 0)  # in the NMI vector
    done = cli("hil", build.folder, "--recording", recording, "--json")
    assert (done.status, done.json["mismatches"], done.json["image_intact"]) == (1, 0, False)


def test_no_flipped_constant_passes(cli, copied, recording):
    build = copied()
    sound, constants = (
        build.firmware.read_bytes(),
        read_firmware(build.firmware).image.symbols["n2g_constants"],
    )
    for offset in range(3, constants.size, constants.size // 6):
        build.firmware.write_bytes(sound)
        flip_bit(build, constants.address + offset, offset % 8)
        assert cli("hil", build.folder, "--recording", recording).status == 1


@emulators
@pytest.mark.parametrize(("instruction", "said"), [(UDF, "fault"), (SPIN, "hang")])
def test_a_fault_or_hang_is_named(cli, copied, recording, device, instruction, said):
    build = copied()
    break_operator(build, "lstm", instruction)
    done = cli("hil", build.folder, "--recording", recording, "--device", device, "--timeout", 2)
    assert done.status == 1 and said in done.stderr.lower()
    assert f"{address_of(build, operator_of(build, 'lstm').symbol):#010x}" in done.stderr


def test_another_builds_firmware_is_refused(cli, built, copied, recording):
    build = copied()
    for other, said in (built(seed=1), "holds model"), (built(optimize="size"), "other options"):
        shutil.copy(other.firmware, build.firmware)
        done = cli("hil", build.folder, "--recording", recording)
        assert done.status == 1 and "wrong firmware" in done.stderr and said in done.stderr


@pytest.mark.parametrize("length", [0, 100, 3000])
def test_a_cut_off_firmware_is_bad_input(cli, copied, recording, length):
    build = copied()
    build.firmware.write_bytes(build.firmware.read_bytes()[:length])
    done = cli("hil", build.folder, "--recording", recording)
    assert done.status == 2 and "firmware.elf" in done.stderr


def test_a_changed_library_is_not_relinked(cli, copied, recording):
    build = copied()
    build.library.archive.write_bytes(build.library.archive.read_bytes() + b"\n")
    done = cli("hil", build.folder, "--recording", recording, "--board", "nucleo-l476rg")
    assert done.status == 2 and "libn2g.a" in done.stderr
