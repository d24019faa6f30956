"""The header of a DRN file: all up to the line `@model`."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from imc_verify.errors import InputError, UnsupportedError, suggestion
from imc_verify.formats.common.annotations import NAMES, names_in
from imc_verify.formats.common.text_file import COUNT, TextFile, check_state_count, model_kind
from imc_verify.model.build.assemble import Kind

UNUSED_LABELS = "// Labels of no state:"
"""DRN cannot declare a label, so this comment lists those that would be lost."""
NO_ACTION = "__NOLABEL__"

_KEYS = (
    "@type",
    "@value_type",
    "@parameters",
    "@placeholders",
    "@reward_models",
    "@nr_states",
    "@nr_choices",
    "@model",
)
_Section = list[tuple[int, str]]
"""The offset and text of the rest of a key's line, and of the lines that follow it."""


@dataclass(frozen=True)
class Header:
    """What a DRN file declares."""

    kind: Kind
    state_count: int
    choice_count: int | None
    reward_names: list[str]
    """Split at each blank, since an unnamed structure is written as nothing between two."""
    unused_labels: list[str]
    body: TextFile


def read_header(source: TextFile, max_states: int) -> Header:
    """Read and check the header. In the body, placeholders are replaced by their values."""
    sections, unused = _sections(source)
    for key in ("@type", "@nr_states"):
        if not _filled(sections.get(key)):
            location = source.location(sections["@model"][0][0])
            raise InputError(f"{key} must be declared before @model", location)
    offset, name = _filled(sections["@type"])[0]
    kind = model_kind(name.strip(), source.location(offset))
    for offset, names in _filled(sections.get("@parameters")):
        cause = f"parametric models are not supported; this one has the parameters {names.strip()}"
        raise UnsupportedError(cause, source.location(offset))
    state_count = _count(source, sections["@nr_states"], "states")
    check_state_count(state_count, max_states, source.location(sections["@nr_states"][0][0]))
    choices = _filled(sections.get("@nr_choices"))
    reward_names = []
    for offset, names in _filled(sections.get("@reward_models")):
        if not re.fullmatch(NAMES, names):
            raise source.malformed(offset, "the names of the reward structures")
        reward_names += re.split("[ \t]", names)
    body = source.after(sections["@model"][0][0])
    return Header(
        kind,
        state_count,
        _count(source, choices, "choices") if choices else None,
        reward_names,
        unused,
        _with_plain_numbers(body, _filled(sections.get("@placeholders"))),
    )


def _sections(source: TextFile) -> tuple[dict[str, _Section], list[str]]:
    sections: dict[str, _Section] = {}
    key, unused = "", []
    for offset, line in source.lines():
        if line.replace("\t", " ").startswith(UNUSED_LABELS):
            unused = names_in(line[len(UNUSED_LABELS) :])
        elif match := re.fullmatch(r"\s*(@\w*)\s*:?\s*(.*)", line):
            key = match[1]
            if key not in _KEYS and source.after(offset).start > len(source.data):
                break
            if key not in _KEYS or key in sections:
                fault = "occurs twice" if key in sections else f"is unknown{suggestion(key, _KEYS)}"
                raise InputError(f"the section {key} {fault}", source.location(offset))
            sections[key] = [(offset, match[2])]
            if key == "@model":
                return sections, unused
        elif line.strip() and not line.lstrip().startswith("//"):
            if not key:
                raise source.malformed(offset, "a DRN header, which begins like @type: MDP")
            if key != "@placeholders" and _filled(sections[key]):
                raise source.malformed(offset, "the next section, such as @model")
            sections[key].append((offset, line))
    raise InputError("the file ends before @model; is it truncated?", source.ending())


def _filled(section: _Section | None) -> _Section:
    return [(offset, text) for offset, text in section or [] if text.strip()]


def _count(source: TextFile, section: _Section, what: str) -> int:
    offset, text = _filled(section)[0]
    if not re.fullmatch(COUNT, text.strip()):
        raise source.malformed(offset, f"the number of {what}")
    return int(text)


def _with_plain_numbers(body: TextFile, placeholders: _Section) -> TextFile:
    """Rewrite `$name` and `(1)/(3)`, in which Storm's parametric engine prints constants."""
    values = {}
    for offset, text in placeholders:
        match = re.fullmatch(r"\s*(\$\w+)\s*:\s*(\S.{0,200})", text.rstrip(), re.ASCII)
        if match is None:
            raise body.malformed(offset, "a placeholder and a short value, as in $0 : 1/3")
        values[match[1].encode()] = match[2].encode()
    # Searching for one byte first is many times faster than searching for three.
    if not values and (body.data.find(b")", body.start) < 0 or b")/(" not in body.data):
        return body
    text_of_body = re.sub(
        rb"\$\w+", lambda name: values.get(name[0], name[0]), body.data[body.start :]
    )
    text_of_body = re.sub(rb"\((-?\d+)\)/\((\d+)\)", rb"\1/\2", text_of_body)
    return replace(body, data=body.data[: body.start] + text_of_body)
