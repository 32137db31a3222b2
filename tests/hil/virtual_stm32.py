"""An STM32L4R5 on Unicorn, with a JTAG port that the real OpenOCD reaches by its remote_bitbang driver.

It has what OpenOCD and our port touch: the debug port, the core's debug registers, the flash controller, the
clock tree and LPUART1. It notes in `faults` what the silicon would not forgive. All sockets are on loopback.
"""

import select
import threading
from collections import deque
from contextlib import ExitStack, contextmanager, suppress

import unicorn
from unicorn import arm_const as arm

from tests.hil.bench import accept, listen

FLASH, FLASH_BYTES, RAM, RAM_BYTES, PAGE_BYTES = 0x0800_0000, 2 << 20, 0x2000_0000, 640 << 10, 4096
ACR, KEYR, FLASH_CR, OPTR = 0x4002_2000, 0x4002_2008, 0x4002_2014, 0x4002_2020
RCC_CR, CFGR, PLLCFGR, PWR_CR5 = 0x4002_1000, 0x4002_1008, 0x4002_100C, 0x4000_7080
UART_CR1, UART_BRR, UART_ISR, UART_RDR, UART_TDR = (0x4000_8000 + at for at in (0, 0xC, 0x1C, 0x24, 0x28))
CPUID, AIRCR, DFSR, DHCSR, DCRSR, DCRDR, DEMCR = (
    0xE000_ED00 + at for at in (0, 0xC, 0x30, 0xF0, 0xF4, 0xF8, 0xFC)
)
FP_CTRL, FP_COMP = 0xE000_2000, range(0xE000_2008, 0xE000_2020, 4)
LOCK, START, PAGE_ERASE, PROGRAM = 1 << 31, 1 << 16, 2, 1
FIXED = {CPUID: 0x410F_C241, 0xE004_2000: 0x1003_6470, 0x1FFF_75E0: FLASH_BYTES >> 10, OPTR: 0xFFEF_F8AA}
AFTER_RESET = {FLASH_CR: LOCK, RCC_CR: 0x63, PWR_CR5: 0x100, ACR: 0x600}
CORE_REGISTERS = [
    *(getattr(arm, f"UC_ARM_REG_R{n}") for n in range(13)),
    arm.UC_ARM_REG_SP,
    arm.UC_ARM_REG_LR,
]
CORE_REGISTERS += [arm.UC_ARM_REG_PC, arm.UC_ARM_REG_XPSR, arm.UC_ARM_REG_SP]


class Chip:
    def __init__(self):
        self.core = core = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB, arm.UC_CPU_ARM_CORTEX_M4)
        self.words, self.faults, self.erases = {}, [], 0
        self.received, self.sent = deque(), bytearray()
        self.is_halted, self.is_blank, self.was_reset = False, True, False
        core.mem_map(FLASH, FLASH_BYTES)
        core.mem_write(FLASH, b"\xff" * FLASH_BYTES)
        core.mem_map(RAM, RAM_BYTES)
        for start, size in (0x1FFF_0000, 1 << 16), (0x4000_0000, 1 << 28), (0xE000_0000, 1 << 20):
            core.mmio_map(start, size, self._on_read, start, self._on_write, start)
        core.hook_add(unicorn.UC_HOOK_INTR, self._on_exception)
        core.hook_add(
            unicorn.UC_HOOK_MEM_WRITE, self._on_flash_write, begin=FLASH, end=FLASH + FLASH_BYTES - 1
        )
        core.ctl_exits_enabled(True)
        self.reset()

    @property
    def clock_hz(self):
        pll, cfgr = self.words.get(PLLCFGR, 0), self.words.get(CFGR, 0)
        if cfgr & 3 != 3:
            return 4_000_000
        source = {1: 4_000_000, 2: 16_000_000}[pll & 3]
        divisor = ((pll >> 4 & 15) + 1) * 2 * ((pll >> 25 & 3) + 1) * (2 if cfgr >> 4 & 15 == 8 else 1)
        return source * (pll >> 8 & 0x7F) // divisor

    @property
    def breakpoints(self):
        comparators = (self.words.get(address, 0) for address in FP_COMP)
        return [(word & 0x1FFF_FFFC) + 2 * (word >> 31) for word in comparators if word & 1]

    def reset(self):
        self.words = {at: word for at, word in self.words.items() if at >> 28 == 0xE} | AFTER_RESET
        stack, entry = self.read(FLASH), self.read(FLASH + 4)
        self.core.reg_write(arm.UC_ARM_REG_SP, stack & ~3)
        self.core.reg_write(arm.UC_ARM_REG_PC, entry | 1)
        self.is_blank, self.was_reset, self.is_halted = (
            entry == 0xFFFF_FFFF,
            True,
            bool(self.words.get(DEMCR, 0) & 1),
        )

    def run(self, count):
        if self.is_halted or self.is_blank:
            return
        pc, stops = self.core.reg_read(arm.UC_ARM_REG_PC), self.breakpoints
        if pc not in stops:
            if stops != getattr(self, "_stops", None):
                self._stops = stops
                self.core.ctl_set_exits(stops or [1])
                self.core.ctl_flush_tb()
            self.core.emu_start(pc | 1, 0, count=count)
        if self.core.reg_read(arm.UC_ARM_REG_PC) in stops:
            self._halt(2)

    def read(self, address):
        if address >> 24 in (0x08, 0x20):
            return int.from_bytes(self.core.mem_read(address, 4), "little")
        word = FIXED.get(address, self.words.get(address, 0))
        if address == DHCSR:
            word |= 1 << 16 | self.is_halted << 17 | self.was_reset << 25
            self.was_reset = False
        elif address == UART_RDR and self.received:
            return self.received.popleft()
        return {
            FP_CTRL: word & 1 | len(FP_COMP) << 4,
            RCC_CR: word | (word & 1 << 8) << 2 | (word & 1 << 24) << 1,
            CFGR: word | (word & 3) << 2,
            UART_ISR: 1 << 7 | bool(self.received and self._uart_works()) << 5,
        }.get(address, word)

    def write(self, address, word, size=4):
        if address >> 24 in (0x08, 0x20):
            if address >> 24 == 0x08:
                self._on_flash_write(None, None, address, size, word, None)
            self.core.mem_write(address, word.to_bytes(size, "little"))
            return
        before, self.words[address] = self.words.get(address, 0), word
        if address == KEYR and word == 0xCDEF_89AB and before == 0x4567_0123:
            self.words[FLASH_CR] &= ~LOCK
        elif address == FLASH_CR:
            self._control_flash(before, word)
        elif address == FLASH_CR - 4:  # the status flags are cleared by writing ones
            self.words[address] = 0
        elif address == DFSR:
            self.words[DFSR] = before & ~word
        elif address == DHCSR:
            self._control_core(word)
        elif address == DCRSR:
            self._move_register(word & 0x7F, word >> 16)
        elif address == AIRCR and word & 5:
            self.words[AIRCR] = 0
            self.reset()
        elif address == UART_TDR and self._uart_works():
            self.sent.append(word & 0xFF)
        elif address == PLLCFGR and self.words[RCC_CR] & 1 << 24:
            self.faults.append("the PLL was set while it ran")
        if address in (CFGR, ACR):
            too_fast = self.clock_hz > 20_000_000 * ((self.words[ACR] & 15) + 1)
            if too_fast or (self.clock_hz > 80_000_000 and self.words[PWR_CR5] & 0x100):
                self.faults.append("the clock outran the flash or the regulator")

    def _uart_works(self):
        baud = 256 * self.clock_hz / max(self.words.get(UART_BRR, 0), 1)
        return self.words.get(UART_CR1, 0) & 13 == 13 and abs(baud / 115_200 - 1) < 0.02

    def _control_flash(self, before, word):
        self.words[FLASH_CR] = before if before & LOCK else word & ~START
        if not before & LOCK and word & START and word & PAGE_ERASE:
            self.erases += 1
            self.core.mem_write(FLASH + (word >> 3 & 0x1FF) * PAGE_BYTES, b"\xff" * PAGE_BYTES)
            self.core.ctl_flush_tb()

    def _control_core(self, word):
        self.words[DHCSR] = word & 0xF
        if word & 3 == 3:
            self._halt(1)
        elif self.is_halted:
            self.is_halted = self.is_blank = False
            self.core.ctl_flush_tb()
            if word & 4:
                self.run(1)
                self._halt(1)

    def _move_register(self, number, is_write):
        if number >= len(CORE_REGISTERS):
            self.words[DCRDR] = 0
        elif not is_write:
            self.words[DCRDR] = self.core.reg_read(CORE_REGISTERS[number]) | (number == 16) << 24
        else:
            self.core.reg_write(CORE_REGISTERS[number], self.words[DCRDR] | (number == 15))

    def _halt(self, reason):
        self.words[DFSR] = self.words.get(DFSR, 0) | (0 if self.is_halted else reason)
        self.is_halted = True

    def _on_exception(self, core, *_):
        self._halt(2)  # OpenOCD's flash routine ends in a BKPT
        core.emu_stop()

    def _on_flash_write(self, _core, _access, address, size, _value, _data):
        if not self.words[FLASH_CR] & PROGRAM or self.core.mem_read(address, size) != b"\xff" * size:
            self.faults.append(f"flash at {address:#x} was written while locked or not erased")

    def _on_read(self, _core, offset, _size, start):
        return self.read(start + offset)

    def _on_write(self, _core, offset, _size, word, start):
        self.write(start + offset, word)


# The state of a JTAG port after a clock with TMS low, and with TMS high.
NEXT = {"reset": ("idle", "reset"), "idle": ("idle", "select dr")}
for kind, onward in ("dr", "select ir"), ("ir", "reset"):
    NEXT[f"select {kind}"] = f"capture {kind}", onward
    NEXT[f"update {kind}"] = "idle", "select dr"
    for name, low, high in (
        ("capture", "shift", "exit1"),
        ("shift", "shift", "exit1"),
        ("exit1", "pause", "update"),
        ("pause", "pause", "exit2"),
        ("exit2", "shift", "update"),
    ):
        NEXT[f"{name} {kind}"] = f"{low} {kind}", f"{high} {kind}"
DPACC, APACC, IDCODE = 0xA, 0xB, 0xE


class DebugPort:
    """A JTAG-DP with one memory port, and behind it in the chain the boundary-scan port, always bypassed."""

    def __init__(self, chip):
        self.chip, self.state, self.instruction = chip, "reset", IDCODE
        self.clock = self.bits = self.length = self.result = self.select = self.status = self.csw = (
            self.tar
        ) = 0

    def take(self, commands):
        answers = bytearray()
        for command in commands:
            if command == 82:  # R reads TDO
                answers.append(48 + (self.bits & 1))
            elif 48 <= command < 56:  # the digits set TCK, TMS and TDI
                if command & 4 and not self.clock:
                    self._tick(command >> 1 & 1, command & 1)
                self.clock = command & 4
        return answers

    def _tick(self, tms, tdi):
        if self.state in ("shift dr", "shift ir"):
            self.bits = self.bits >> 1 | tdi << self.length - 1
        elif self.state == "capture ir":
            self.bits, self.length = 1 | 1 << 4, 9
        elif self.state == "capture dr":
            self.bits, self.length = {
                IDCODE: (0x4BA0_0477 | 0x0647_0041 << 32, 64),
                DPACC: (self.result << 3 | 2, 36),
                APACC: (self.result << 3 | 2, 36),
            }.get(self.instruction, (0, 2))
        self.state = NEXT[self.state][tms]
        if self.state == "reset":
            self.instruction = IDCODE
        elif self.state == "update ir":
            self.instruction = self.bits & 15
        elif self.state == "update dr" and self.instruction in (DPACC, APACC):
            access = self._debug_port if self.instruction == DPACC else self._memory_port
            self.result = access((self.bits >> 1 & 3) * 4, self.bits & 1, self.bits >> 3 & 0xFFFF_FFFF) or 0

    def _debug_port(self, register, is_read, word):
        if not is_read and register == 4:
            self.status = (word & 0x5000_0000) * 3  # each power request is granted
        elif not is_read and register == 8:
            self.select = word
        return self.status if register == 4 else 0

    def _memory_port(self, register, is_read, word):
        register |= self.select & 0xF0
        if self.select >> 24:
            return 0
        if register == 0 and not is_read:
            self.csw = word & ~0x20  # no packed transfers
        elif register == 4 and not is_read:
            self.tar = word
        elif register == 0xC or register >> 4 == 1:
            address, size = (
                (self.tar, 1 << (self.csw & 3)) if register == 0xC else (self.tar & ~15 | register & 12, 4)
            )
            self.tar += size * (register == 0xC and self.csw >> 4 & 1)
            if is_read:
                self.chip.run(20_000)
                return self.chip.read(address & ~3)
            self.chip.write(address, word >> 8 * (address & 3) & (1 << 8 * size) - 1, size)
        return {0: self.csw, 4: self.tar, 0xF8: 0xE00F_F003, 0xFC: 0x2477_0011}.get(register)


@contextmanager
def virtual_stm32():
    """Yield the chip, its JTAG port's number, and its serial line's."""
    chip, is_over = Chip(), threading.Event()
    port = DebugPort(chip)

    def serve(jtag_listener, uart_listener):
        lines = {}
        with ExitStack() as stack:
            while not is_over.is_set():
                is_busy = chip.received and not chip.is_halted
                for ready in select.select(
                    [jtag_listener, uart_listener, *lines], [], [], 0 if is_busy else 0.005
                )[0]:
                    if ready not in lines:
                        lines[stack.enter_context(accept(ready))] = ready is jtag_listener
                        continue
                    content = b""
                    with suppress(OSError):
                        content = ready.recv(1 << 16)
                        ready.sendall(port.take(content)) if lines[ready] else chip.received.extend(content)
                    if not content:
                        del lines[ready]
                chip.run(5_000)
                for line in [line for line, is_jtag in lines.items() if not is_jtag and chip.sent]:
                    line.sendall(chip.sent)
                    chip.sent.clear()

    with listen() as jtag, listen() as uart:
        thread = threading.Thread(target=serve, args=(jtag, uart), daemon=True)
        thread.start()
        try:
            yield chip, jtag.getsockname()[1], uart.getsockname()[1]
        finally:
            is_over.set()
            thread.join(30)
