"""A client of the GDB remote protocol, as pyOCD, OpenOCD, J-Link, st-util and QEMU speak it."""
