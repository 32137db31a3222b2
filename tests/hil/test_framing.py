import pytest
from hypothesis import given
from hypothesis import strategies as st

from n2g_edge.hil.devices.connect import Address, parse_device
from n2g_edge.hil.links.gdb.packets import escape, expand_runs, unescape
from n2g_edge.hil.links.protocol import Message, unpack
from n2g_edge.hil.links.serial_line import slip, unslip

awkward_bytes = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd#$}*]\x03\n\x00a"), max_size=40).map(bytes)


@given(awkward_bytes)
def test_framing_hides_its_own_marks_and_restores_them(content):
    assert slip(content).count(b"\xc0") == 3
    assert unslip(slip(content)[1:-2]) == content
    assert not set(escape(content)) & set(b"#$*")
    assert unescape(escape(content)) == content


@given(st.binary(max_size=60), st.data())
def test_any_changed_lost_or_repeated_byte_is_refused(payload, data):
    message = Message(3, 0, 0xFFFFFFFF, payload)
    raw = message.pack()
    at, bits = data.draw(st.integers(0, len(raw) - 1)), data.draw(st.integers(1, 255))
    assert unpack(raw) == message
    for middle in bytes([raw[at] ^ bits]), b"", 2 * raw[at : at + 1]:
        assert unpack(raw[:at] + middle + raw[at + 1 :]) is None


def test_run_lengths_expand():
    assert expand_runs(b"0* ") == b"0000"
    assert expand_runs(b'a0*"00f** ') == b"a00000000" + 14 * b"f" + b" "


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("gdb://:3333", Address("gdb", "localhost", 3333)),
        ("gdb://[::1]:2331/", Address("gdb", "::1", 2331)),
        ("serial:///dev/ttyACM0", Address("serial", "/dev/ttyACM0")),
        ("serial://COM3", Address("serial", "COM3")),
        ("serial://socket://127.0.0.1:7", Address("serial", "socket://127.0.0.1:7")),
        ("pyOCD://066B", Address("pyocd", "066B")),
    ],
)
def test_devices_are_parsed(text, address):
    assert parse_device(text) == address
