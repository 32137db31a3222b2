"""`--device serial://`, against QEMU's UART models, through a line that misbehaves."""

import os
import random
import socket
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial

import pytest

from tests.hil.bench import at_message, cut, needs_qemu, qemu_board, relay, serving
from tests.hil.conftest import GRAPH, STEPS
from tests.hil.damage import SPIN, UDF, address_of, flip_output_weight, operator_of
from tests.hil.test_replay import read_trace

pytestmark = needs_qemu


@pytest.fixture
def hil(cli, recording):
    def run(build, port, *options, timeout=30):
        device = f"serial://127.0.0.1:{port}" if isinstance(port, int) else f"serial://{port}"
        common = "-o", "t.csv", "--json", "--timeout", timeout
        return cli("hil", build.folder, "--recording", recording, "--device", device, *common, *options)

    return run


def board_of(build):
    return qemu_board(build.manifest.firmware["board"]["qemu_machine"], build.firmware)


@contextmanager
def line_to(build, **changes):
    with board_of(build) as board, serving(relay(board.uart, **changes)) as port:
        yield port


@pytest.mark.parametrize(
    ("target", "options", "board"),
    [
        ("cortex-m0plus", {}, "microbit"),
        ("cortex-m4", {"board": "stm32f405"}, "stm32f405"),
        ("implant", {}, "mps2-an505"),
        ("cortex-m55", {}, "mps3-an547"),
    ],
)
def test_each_port_replays(hil, built, target, options, board):
    build = built(target, **options)
    with line_to(build) as port:
        done = hil(build, port)
    assert (done.status, done.json["outputs"], done.json["board"]) == (0, STEPS, board)
    assert done.json["cycles_source"] == "none"


def noisy(seed, rate, change):
    """Change about one byte in `rate`, at places that depend only on the count of bytes."""
    rng = random.Random(seed)
    return lambda content: b"".join(
        change(byte) if rng.randrange(rate) == 0 else bytes([byte]) for byte in content
    )


@pytest.mark.parametrize(
    "change",
    [lambda byte: b"", lambda byte: bytes([byte ^ 0x10]), lambda byte: bytes([byte, byte])],
    ids=["dropped", "corrupted", "repeated"],
)
def test_damaged_bytes_in_both_directions_are_recovered_from(hil, built, change):
    with line_to(built(), to_device=noisy(1, 1500, change), to_host=noisy(2, 200, change)) as port:
        done = hil(built(), port)
    assert (done.status, done.json["outputs"]) == (0, STEPS) and done.json["retries"] > 0


def test_repeated_and_stale_messages_are_never_applied_twice(hil, built):
    sent = [b""]

    def with_echoes(content):
        sent.append(content)
        return content + sent[-2] + content

    with line_to(built(), to_device=with_echoes) as port:
        assert hil(built(), port).status == 0


def test_a_lost_reply_is_asked_for_again_without_running_the_block_again(hil, built):
    deaf_until = [0]
    go_deaf = at_message(4, lambda: deaf_until.append(time.monotonic() + 0.3))
    hear = lambda reply: reply if time.monotonic() > deaf_until[-1] else b""  # noqa: E731
    with line_to(built(), to_device=go_deaf, to_host=hear) as port:
        done = hil(built(), port)
    assert (done.status, done.json["outputs"]) == (0, STEPS)


@pytest.mark.parametrize("said", ["was reset", "HardFault", "hang", "connection lost"])
def test_a_failure_in_mid_replay_is_named_and_keeps_the_trace(hil, built, said):
    build = built()
    lstm = address_of(build, operator_of(build, "lstm").symbol)

    def fail():
        if said == "connection lost":
            cut()
        with board.stopped() as remote:
            if said == "was reset":
                remote.monitor("system_reset")
            else:
                remote.write(lstm, SPIN if said == "hang" else UDF)

    # Hello, start, and two blocks of two steps.
    with board_of(build) as board, serving(relay(board.uart, at_message(5, fail))) as port:
        done = hil(build, port, timeout=2 if said == "hang" else 30)
        assert done.status == 1 and said in done.json["error"]
        assert len(read_trace("t.csv")) == 4
        if said != "hang":
            assert hil(build, port).status == 0


def test_the_wrong_firmware_is_named(hil, built):
    with line_to(built(seed=1)) as port:
        done = hil(built(), port)
    assert done.status == 1 and "wrong firmware" in done.stderr


def test_a_flipped_weight_on_the_device_is_caught(hil, built, copied):
    damaged = copied()
    name = flip_output_weight(damaged)
    with line_to(damaged) as port:
        on_the_device_alone, in_the_build_too = hil(built(), port), hil(damaged, port)
    for done in on_the_device_alone, in_the_build_too:
        assert done.status == 1 and done.json["mismatches"] > 0 and not done.json["image_intact"]
    assert on_the_device_alone.json["first_difference"] is None
    assert in_the_build_too.json["first_difference"]["operator"] == name


@pytest.mark.parametrize(("noise", "said"), [(b"", "no answer"), (b"another program's log", "damaged")])
def test_a_line_that_only_echoes_or_babbles_does_not_pass(hil, built, monkeypatch, noise, said):
    def handle(host):
        while sent := host.recv(4096):
            host.sendall(noise + sent)

    monkeypatch.setattr("n2g_edge.hil.links.session._HELLO_WORK_S", 0)
    with serving(handle) as port:
        done = hil(built(), port, timeout=0.3)
    assert done.status == 1 and said in done.stderr


def test_realtime_paces_steps_and_counts_late_answers(hil, built):
    steps, period = GRAPH.warmup_steps + 2, 1 / GRAPH.outputs_per_second
    began = time.monotonic()
    with line_to(built(), to_device=at_message(4, lambda: time.sleep(2 * period))) as port:
        done = hil(built(), port, "--realtime", "--stop", steps * period)
    assert time.monotonic() - began > steps * period
    late = [row["step"] for row in read_trace("t.csv") if float(row["round_trip_ms"]) > 1000 * period]
    assert "1" in late and done.json["realtime"]["deadline_misses"] == len(late) < steps
    assert (done.status, done.json["mismatches"]) == (1, 0)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="this system has no pseudo-terminals")
def test_a_terminal_device_works_as_a_socket_does(hil, built):
    master, slave = os.openpty()

    def pump(read, write):
        with suppress(OSError):
            while content := read(4096):
                write(content)

    with board_of(built()) as board:
        ways = (partial(os.read, master), board.uart.sendall), (board.uart.recv, partial(os.write, master))
        pumps = [threading.Thread(target=pump, args=way, daemon=True) for way in ways]
        for thread in pumps:
            thread.start()
        done = hil(built(), os.ttyname(slave))
        os.close(slave)
        board.uart.shutdown(socket.SHUT_RDWR)
        for thread in pumps:
            thread.join(10)
    os.close(master)
    assert (done.status, done.json["outputs"]) == (0, STEPS)
