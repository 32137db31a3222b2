"""Changing a build's firmware.elf in place, as a bad disk or a wrong compiler would."""

from n2g_edge.hil.links.firmware_file import read_firmware

UDF, SPIN = b"\x00\xde", b"\xfe\xe7"


def patch(build, address, change):
    """Replace the bytes at a flash address by `change(the bytes from there on)`."""
    firmware, elf = read_firmware(build.firmware), build.firmware.read_bytes()
    start = elf.index(firmware.content[:256]) + address - firmware.address
    new = change(elf[start:])
    build.firmware.write_bytes(elf[:start] + new + elf[start + len(new) :])


def address_of(build, symbol):
    return read_firmware(build.firmware).image.address_of(symbol)


def operator_of(build, kind):
    return next(operator for operator in build.library.operators if operator.kind == kind)


def break_operator(build, kind, instruction):
    patch(build, address_of(build, operator_of(build, kind).symbol), lambda _: instruction)


def flip_bit(build, address, bit):
    patch(build, address, lambda old: bytes([old[0] ^ 1 << bit]))


def flip_output_weight(build):
    """Flip the top bit of the last layer's first weight. Returns that operator's name."""
    node = next(node for node in build.graph.nodes if node.name == build.graph.output)
    firmware, weights = read_firmware(build.firmware), sorted(node.operator.weights.ravel().tolist())
    constants = firmware.image.symbols["n2g_constants"]
    # The compiler chooses the order and the width, so look for the run that holds just these values.
    for address in reversed(range(constants.address, constants.address + constants.size)):
        for width in (1, 2):
            run = firmware.content[address - firmware.address :][: width * len(weights)]
            values = [
                int.from_bytes(run[at : at + width], "little", signed=True)
                for at in range(0, len(run), width)
            ]
            if sorted(values) == weights:
                flip_bit(build, address, 7)
                return node.name
    raise AssertionError("the weights are not in the image")
