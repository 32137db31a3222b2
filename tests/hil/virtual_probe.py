"""Runs the real pyOCD, with one probe: a software SWD port on QEMU's micro:bit.

QEMU models the nRF51's flash controller, so pyOCD's own flash algorithm runs. What QEMU lacks, the debug
port and the core's debug registers, is made up here. No USB probe is looked for.
"""

import struct
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from pyocd.__main__ import main
from pyocd.board.board_ids import BOARD_ID_TO_INFO
from pyocd.core.memory_interface import MemoryInterface
from pyocd.probe.aggregator import PROBE_CLASSES
from pyocd.probe.debug_probe import DebugProbe

from n2g_edge.hil.devices.qemu import start_qemu
from n2g_edge.hil.links.gdb.remote import LR, PC, SP

CPUID, AIRCR, DHCSR, DCRSR, DCRDR, DEMCR = (
    0xE000ED00,
    0xE000ED0C,
    0xE000EDF0,
    0xE000EDF4,
    0xE000EDF8,
    0xE000EDFC,
)
FP_CTRL, FP_COMP, ROM_TABLE = 0xE0002000, range(0xE0002008, 0xE0002018, 4), 0xE00FF000
C_HALT, C_STEP, S_REGRDY, S_HALT, VC_HARDERR = 2, 4, 1 << 16, 1 << 17, 1 << 10
QEMU_REGISTERS = {**{number: number for number in range(16)}, 16: 25, 17: SP}


def component(base, part, kind):
    ids = [4, 0, 0, 0, part & 0xFF, 0xB0 | part >> 8, 0x0B, 0, 0x0D, kind << 4, 0x05, 0xB1]
    return {base + 0xFD0 + 4 * index: value for index, value in enumerate(ids)}


class Chip(MemoryInterface):
    def __init__(self, remote):
        self.remote, self.breakpoints = remote, set()
        self.words = {
            ROM_TABLE: 0xFFF0F003,
            ROM_TABLE + 4: 0xFFF02003,
            ROM_TABLE + 8: 0xFFF03003,
            CPUID: 0x410CC200,
        }
        self.words |= component(ROM_TABLE, 0x471, 1) | component(0xE000E000, 0x008, 14)
        self.words |= component(0xE0001000, 0x00A, 14) | component(FP_CTRL, 0x00B, 14)

    def read_word(self, address):
        word = self.words.get(address, 0)
        # The core runs to its next stop within the write that starts it, so it is always found halted.
        return {DHCSR: word | C_HALT | S_REGRDY | S_HALT, FP_CTRL: word & 1 | len(FP_COMP) << 4}.get(
            address, word
        )

    def write_word(self, address, word):
        self.words[address] = word & 0xFFFF if address in (DHCSR, AIRCR) else word
        if address == DHCSR and word & C_STEP and not word & C_HALT:
            self.remote.step()
        elif address == DHCSR and word & 3 == 1:
            self.run()
        elif address == AIRCR and word & 5:
            self.remote.monitor("system_reset")
        elif address == DCRSR and (number := QEMU_REGISTERS.get(word & 0x7F)) is not None:
            if word >> 16:
                self.remote.set_register(number, self.words[DCRDR])
            else:
                self.words[DCRDR] = int.from_bytes(
                    bytes.fromhex(self.remote.ask(b"p%x" % number).decode()), "little"
                )

    def run(self):
        comparators = [word for word in map(self.read_word, FP_COMP) if word & 1]
        wanted = {(word & 0x1FFFFFFC) + (2 if word >> 31 else 0) for word in comparators}
        # QEMU faults on BKPT, where a probe would halt: pyOCD's flash routines return to one.
        way_back = self.remote.register(LR) & ~1
        if way_back >> 28 == 2 and self.remote.read(way_back + 1, 1) == b"\xbe":
            wanted.add(way_back)
        if not wanted:
            time.sleep(0.3)  # a real probe takes its time too
        Path("left_running.txt").write_text(str(not wanted))
        if not wanted:
            return  # nothing would stop it, and blank flash would lock QEMU up
        if self.read_word(DEMCR) & VC_HARDERR:
            wanted |= {self.read32(0xC) & ~1} - {self.remote.register(PC)}
        for address in wanted - self.breakpoints:
            self.remote.set_breakpoint(address)
        for address in self.breakpoints - wanted:
            self.remote.clear_breakpoint(address)
        self.breakpoints = wanted
        self.remote.resume(5)

    def read_memory_block8(self, addr, size, **_):
        if addr >> 28 == 0xE:
            return list(b"".join(struct.pack("<I", self.read_word(at)) for at in range(addr, addr + size, 4)))
        return list(self.remote.read(addr, size))

    def write_memory_block8(self, addr, data, **_):
        if addr >> 28 == 0xE:
            self.write_word(addr, int.from_bytes(bytes(data), "little"))
        elif addr >> 28 == 2:  # flash takes no plain writes
            self.remote.write(addr, bytes(data))

    def read_memory_block32(self, addr, size, **_):
        return list(struct.unpack(f"<{size}I", bytes(self.read_memory_block8(addr, 4 * size))))

    def write_memory_block32(self, addr, data, **_):
        self.write_memory_block8(addr, struct.pack(f"<{len(data)}I", *data))

    def read_memory(self, addr, transfer_size=32, now=True, **_):
        return later(int.from_bytes(bytes(self.read_memory_block8(addr, transfer_size // 8)), "little"), now)

    def write_memory(self, addr, data, transfer_size=32, **_):
        self.write_memory_block8(addr, data.to_bytes(transfer_size // 8, "little"))


def later(value, now):
    return value if now else lambda: value


def nothing(*_):
    return None


class VirtualProbe(DebugProbe):
    vendor_name = product_name = unique_id = "virtual"
    wire_protocol = DebugProbe.Protocol.SWD
    supported_wire_protocols = (DebugProbe.Protocol.DEFAULT, wire_protocol)
    capabilities = frozenset(
        {DebugProbe.Capability.MANAGED_AP_SELECTION, DebugProbe.Capability.MANAGED_DPBANKSEL}
    )
    associated_board_info = BOARD_ID_TO_INFO["9900"]
    is_open = False
    connect = disconnect = set_clock = flush = write_dp = write_ap = assert_reset = is_reset_asserted = (
        nothing
    )

    @classmethod
    def get_all_connected_probes(cls, unique_id=None, is_explicit=False):
        return [cls()]

    @classmethod
    def get_probe_with_id(cls, unique_id, is_explicit=False):
        return cls()

    def open(self):
        self.stack = ExitStack()
        self.chip, self.is_open = Chip(self.stack.enter_context(start_qemu("microbit", 60))), True

    def close(self):
        self.stack.close()

    def read_dp(self, addr, now=True):
        return later({0: 0x0BB11477, 4: 0xF0000000}.get(addr, 0), now)

    def read_ap(self, addr, now=True):
        return later({0x00: 0x03000051, 0xF8: ROM_TABLE | 3, 0xFC: 0x04770021}.get(addr, 0), now)

    def get_memory_interface_for_ap(self, ap_address):
        return self.chip


if __name__ == "__main__":
    PROBE_CLASSES.clear()
    PROBE_CLASSES["virtual"] = VirtualProbe
    sys.exit(main())
