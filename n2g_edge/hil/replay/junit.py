"""A replay's checks as JUnit XML, which CI systems display."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from n2g_edge.files import write_atomic
from n2g_edge.hil.replay.result import Check

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_junit(path: Path, checks: Sequence[Check], seconds: float, *, finished: bool = True) -> None:
    """A replay that did not finish is an error to JUnit; a check that it finished and missed is a failure."""
    bad = str(sum(not check.passed for check in checks))
    counts = {
        "tests": str(len(checks)),
        "failures": bad if finished else "0",
        "errors": "0" if finished else bad,
    }
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="n2g-edge hil", time=f"{seconds:.3f}")
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname="n2g-edge.hil", name=check.name)
        detail = _NOT_XML.sub("?", check.detail)
        if check.passed:
            ElementTree.SubElement(case, "system-out").text = detail
        else:
            ElementTree.SubElement(case, "failure" if finished else "error", message=detail).text = detail
    ElementTree.indent(root)
    write_atomic(path, ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")
