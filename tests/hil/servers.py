"""Stand-ins for the GDB servers of real probes, in front of a QEMU STM32F405.

Each keeps the habits that were read from that server's source or logs, and that QEMU lacks.
"""

import re
import select
from dataclasses import dataclass, field

FLASH_START, FLASH_END = 0x0800_0000, 0x0810_0000
# Far smaller first sectors than the real part's, so that a small image spans several kinds.
SECTORS = [
    (FLASH_START, 0x800, 0x400),
    (FLASH_START + 0x800, 0x1800, 0x800),
    (FLASH_START + 0x2000, 0xFE000, 0x2000),
]
MEMORY_MAP = (
    '<?xml version="1.0"?><memory-map>'
    + "".join(
        f'<memory type="flash" start="{start:#x}" length="{size:#x}">'
        f'<property name="blocksize">{block:#x}</property></memory>'
        for start, size, block in SECTORS
    )
    + '<memory type="ram" start="0x20000000" length="0x20000"/></memory-map>'
).encode()
QEMU_XPSR = 25


class Wire:
    """One end of a connection. Written apart from the client under test, so that they share no mistake."""

    def __init__(self, connection):
        self.connection, self.pending, self.last = connection, b"", b""
        connection.settimeout(60)

    def send(self, body, *, damaged=False):
        self.last = b"$" + body + b"#" + b"%02x" % (sum(body) % 256)
        self.connection.sendall(self.last.replace(b"$", b"$0", 1) if damaged else self.last)

    def take(self):
        """Return a whole packet or an interrupt if there is one already."""
        while found := re.match(rb"[-+\x03]|\$([^#]*)#(..)", self.pending, re.DOTALL):
            self.pending = self.pending[found.end() :]
            if found[0] == b"-":
                self.connection.sendall(self.last)
            elif found[0] == b"\x03":
                return found[0]
            elif found[0] != b"+":
                assert int(found[2], 16) == sum(found[1]) % 256
                return found[1]
        return None

    def fill(self):
        if not (content := self.connection.recv(65536)):
            raise EOFError
        self.pending += content

    def receive(self):
        while (packet := self.take()) is None:
            self.fill()
        return packet


def unescaped(body):
    assert not re.search(rb"[#$*]", body)
    first, *rest = body.split(b"}")
    return first + b"".join(bytes([part[0] ^ 0x20]) + part[1:] for part in rest)


@dataclass
class Server:
    """The behaviour of the protocol's manual. The subclasses depart from it."""

    stub: object
    packet_size: int = 0x1000
    has_map: bool = True
    has_binary_writes: bool = True
    xpsr: int = 16
    is_noisy: bool = False
    is_protected: bool = False
    before_resume: object = None
    packets: list = field(default_factory=list)
    erased: list = field(default_factory=list)
    written: list = field(default_factory=list)

    def __post_init__(self):
        self.qemu = Wire(self.stub)
        self.ask(b"qSupported:x")
        self.ask(b"qXfer:features:read:target.xml:0,ffb")

    def __call__(self, client):
        self.host = Wire(client)
        while True:
            packet = self.host.receive()
            self.packets.append(packet)
            assert len(packet) + 4 <= self.packet_size
            if self.is_noisy and len(self.packets) % 7 == 0:
                client.sendall(b"-")
                continue
            client.sendall(b"+")
            self.host.send(
                self.encode(self.answer(packet)), damaged=self.is_noisy and len(self.packets) % 5 == 0
            )

    def count(self, prefix):
        return sum(packet.startswith(prefix) for packet in self.packets)

    def ask(self, packet):
        self.qemu.send(packet)
        while re.fullmatch(rb"O[0-9a-f]*", reply := self.qemu.receive()):
            self.stub.sendall(b"+")
        self.stub.sendall(b"+")
        return reply

    def encode(self, reply):
        """Run lengths are the protocol's, and any server may use them."""
        return (
            re.sub(rb"0{4,6}", lambda run: b"0*" + bytes([28 + len(run[0])]), reply)
            if self.is_noisy
            else reply
        )

    def answer(self, packet):
        if packet.startswith(b"qSupported:"):
            has_map = b"+" if self.has_map else b"-"
            return b"PacketSize=%x;qXfer:memory-map:read%b;qXfer:features:read+" % (self.packet_size, has_map)
        if found := re.fullmatch(rb"qXfer:([a-z-]+):read:[^:]*:(\w+),(\w+)", packet):
            document = MEMORY_MAP if found[1] == b"memory-map" else self.description()
            return self.part_of(document, int(found[2], 16), int(found[3], 16))
        if packet.startswith(b"qRcmd,"):
            return self.monitor(bytes.fromhex(packet[6:].decode()).decode())
        if packet.startswith(b"vFlash"):
            return self.flash(packet)
        if found := re.fullmatch(rb"([XM])(\w+),(\w+):(.*)", packet, re.DOTALL):
            if found[1] == b"X" and not self.has_binary_writes:
                return b""
            content = unescaped(found[4]) if found[1] == b"X" else bytes.fromhex(found[4].decode())
            assert len(content) == int(found[3], 16)
            return self.write(int(found[2], 16), content)
        if found := re.fullmatch(rb"m(\w+),(\w+)", packet):
            return self.ask(b"m%b,%x" % (found[1], min(int(found[2], 16), 2048)))
        if found := re.fullmatch(rb"P(\w+)=(\w+)", packet):
            number = int(found[1], 16)
            assert number < 16 or number == self.xpsr
            return self.ask(b"P%x=%b" % (QEMU_XPSR if number == self.xpsr else number, found[2]))
        if packet == b"c":
            return self.resume()
        return b"OK" if packet == b"D" else self.ask(packet)

    def description(self):
        names = [*(f"r{number}" for number in range(13)), "sp", "lr", "pc"]
        registers = "".join(
            f'<reg name="{name}" bitsize="32" type="uint32" group="general"/>' for name in names
        )
        number = "" if self.xpsr == 16 else f' regnum="{self.xpsr}"'
        return f'<target><feature>{registers}<reg name="xPSR"{number}/></feature></target>'.encode()

    def part_of(self, document, offset, length):
        part = document[offset : offset + min(length, 200)]
        return (b"m" if offset + len(part) < len(document) else b"l") + part

    def reset(self):
        self.ask(b"qRcmd," + b"system_reset".hex().encode())

    def monitor(self, command):
        assert command in ("version", "reset halt", "halt")
        if command == "reset halt":
            self.reset()
        return b"OK"

    def write(self, address, content):
        if content and FLASH_START <= address < FLASH_END:
            return b"E01"
        return self.poke(address, content)

    def poke(self, address, content):
        for offset in range(0, len(content), 1024):
            part = content[offset : offset + 1024]
            assert self.ask(b"M%x,%x:%b" % (address + offset, len(part), part.hex().encode())) == b"OK"
        return b"OK"

    def flash(self, packet):
        if found := re.fullmatch(rb"vFlashErase:(\w+),(\w+)", packet):
            start, length = int(found[1], 16), int(found[2], 16)
            first, size, block = next(part for part in SECTORS if part[0] <= start < part[0] + part[1])
            assert (start - first) % block == 0 and length % block == 0 and start + length <= first + size
            self.erased.append((start, start + length))
        elif found := re.fullmatch(rb"vFlashWrite:(\w+):(.*)", packet, re.DOTALL):
            start, content = int(found[1], 16), unescaped(found[2])
            assert any(first <= start and start + len(content) <= end for first, end in self.erased)
            assert not self.written or start > self.written[-1][0]
            self.written.append((start, content))
        else:
            assert packet == b"vFlashDone"
            for start, content in [] if self.is_protected else self.written:
                self.poke(start, content)
            self.erased, self.written = [], []
        return b"OK"

    def resume(self):
        if self.before_resume:
            self.before_resume(self)
        self.qemu.send(b"c")
        while (stop := self.qemu.take()) is None:
            if self.host.take() == b"\x03":
                self.stub.sendall(b"\x03")
            for ready in select.select([self.stub, self.host.connection], [], [], 0.05)[0]:
                (self.qemu if ready is self.stub else self.host).fill()
        self.stub.sendall(b"+")
        return stop


@dataclass
class PyOcd(Server):
    packet_size: int = 0x800

    def answer(self, packet):
        return b"" if packet.startswith(b"p") else super().answer(packet)

    def monitor(self, command):
        super().monitor(command)
        return b"Resetting target with halt\n".hex().encode()


@dataclass
class StUtil(Server):
    packet_size: int = 0x3FFF
    has_binary_writes: bool = False
    xpsr: int = 25

    def part_of(self, document, offset, length):
        length = min(length, len(document) - offset)
        return b"m" + document[:length] if length else b"l"

    def answer(self, packet):
        return b"" if packet == b"D" else super().answer(packet)


@dataclass
class JLink(Server):
    packet_size: int = 0x4000
    has_map: bool = False
    xpsr: int = 25

    def write(self, address, content):
        if FLASH_START <= address < FLASH_END:
            self.written.append((address, content))
            return b"OK"
        return super().write(address, content)

    def monitor(self, command):
        assert command in ("version", "reset", "halt")
        for address, content in self.written:
            self.poke(address, content)
        self.written = []
        if command == "reset":
            self.reset()
        return b"Resetting target\r\n".hex().encode()

    def flash(self, packet):
        return b""
