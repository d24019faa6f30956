"""Outcomes as the JUnit XML that CI servers show."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from imc_verify.cli.suites.outcomes import Mark, Outcome
from imc_verify.support.storage import atomic_writer
from imc_verify.support.text import plain

_COUNTED = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


def write_junit(path: str, outcomes: Iterable[Outcome], problem: str, *, strict: bool) -> None:
    """Write a `testsuite` for each heading. A `problem` of the whole run becomes an error."""
    root, suites, seen = Element("testsuites"), dict[str, Element](), Counter[tuple[str, str]]()

    def add(heading: str, name: str, seconds: float = 0) -> Element:
        if heading not in suites:
            suites[heading] = SubElement(root, "testsuite", name=_text(heading))
        seen[heading, name] += 1
        name += f" #{seen[heading, name]}" * (seen[heading, name] > 1)
        names = {"classname": _text(heading), "name": _text(name), "time": f"{seconds:.3f}"}
        return SubElement(suites[heading], "testcase", names)

    for each in outcomes:
        case = add(each.heading, each.subject, 0 if each.result is None else each.result.seconds)
        case.set("file", _text(each.location.file))
        if each.location.line:
            case.set("line", str(each.location.line))
        if each.mark not in (Mark.PASSED, Mark.UPDATED):
            tag = "failure" if each.mark.fails(strict=strict) else "skipped"
            message = _text(each.remark)
            SubElement(case, tag, type=each.mark.value, message=message).text = message
    if problem:
        SubElement(add("imc-verify test", "the whole run"), "error", message=_text(problem))
    for part in (root, *suites.values()):
        for key, tag in _COUNTED.items():
            part.set(key, str(len(part.findall(f".//{tag}"))))
        part.set("time", f"{sum(float(case.attrib['time']) for case in part.iter('testcase')):.3f}")
    indent(root)
    with atomic_writer(path) as stream:
        ElementTree(root).write(stream, "utf-8", xml_declaration=True)


def _text(text: str) -> str:
    """XML has no way to write some characters."""
    return re.sub("[\ufffe\uffff]", "?", plain(text))
