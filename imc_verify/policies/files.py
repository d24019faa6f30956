"""Read policy files: saved witnesses in JSON or CSV, and tables that users type."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any, NamedTuple

from imc_verify.errors import InputError, Location, suggestion
from imc_verify.support.text import read_text

WITNESS_VERSION = 2
_OPTIONS = ("choice", "action", "step", "last_step", "memory", "initial", "probability")
_ROUNDED_MASS = 1e-4
"""What nature's row may lose when a spreadsheet saves it with fewer digits."""


class Line(NamedTuple):
    """One rule, as it is written. Values are text, as in a CSV file."""

    number: int
    state: Mapping[str, str]
    cells: Mapping[str, str]
    """By the names of `_OPTIONS`."""
    updates: Sequence[tuple[Mapping[str, str], str]]
    """Successors, each with the next memory."""
    mass: str = ""
    """In a table of witnesses, nature's probability of the successor."""


@dataclass(eq=False)
class Section:
    """One policy of a file, with what it was found for if it is a witness."""

    property: str = ""
    constants: Mapping[str, str] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    is_witness: bool = False
    """Whether it was saved as a witness, and so should have a rule for every state."""


@dataclass(frozen=True, eq=False)
class PolicyFile:
    """A file's policies, not yet matched with a model."""

    name: str
    sections: list[Section]
    damage: str | None = None
    """How the end of a table of witnesses shows that it was cut short."""

    def section_for(self, text: str, constants: Mapping[str, object]) -> Section:
        """Return the only policy, or else the witness of this property and these constants."""
        found = self.sections
        if len({section.property for section in found}) > 1:
            found = [each for each in found if each.property.split() == text.split()]
        if len(found) > 1:
            found = [each for each in found if _agree(each.constants, constants)]
        if not found:
            known = "; ".join(dict.fromkeys(section.property for section in self.sections[:10]))
            cause = f"none of these witnesses is for this property and these constants: {known}"
            raise InputError(self.with_damage(cause), Location(self.name))
        return found[0]  # Several are the ends of a range, where the scheduler has no choice.

    def with_damage(self, cause: str) -> str:
        """Add to the cause of an error that the file seems cut short, if it does."""
        return f"{cause} ({self.damage}; was the file cut short?)" if self.damage else cause


def read_policy(name: str) -> PolicyFile:
    """Read JSON if the text begins like it, and else CSV."""
    text = read_text(name)
    file = _document(name, text) if text.lstrip()[:1] in ("[", "{") else _table(name, text)
    if not any(section.lines for section in file.sections):
        raise InputError(file.with_damage("the policy is empty"), Location(name))
    return file


def _agree(written: Mapping[str, str], given: Mapping[str, object]) -> bool:
    def meaning(value: object) -> object:
        try:
            return float(str(value))
        except ValueError:
            return str(value).lower()

    return all(meaning(written[name]) == meaning(given[name]) for name in written.keys() & given)


def _document(name: str, text: str) -> PolicyFile:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        is_open = sum(map(text.count, "[{")) > sum(map(text.count, "]}"))
        cause = f"not valid JSON: {error.msg}{'; was the file cut short?' if is_open else ''}"
        raise InputError(cause, Location(name, error.lineno, error.colno)) from None
    except (RecursionError, ValueError):
        raise InputError(
            "the JSON is nested too deeply, or a number is too long", Location(name)
        ) from None
    lines, sections, number = _state_lines(text), [], 0
    try:
        for witness in document if isinstance(document, list) else [document]:
            if witness.get("version", 1) > WITNESS_VERSION:
                cause = f"version {witness['version']} of the witness format needs a later release"
                raise InputError(cause, Location(name))
            constants = _texts(witness.get("constants", {}))
            if "widen" in witness:
                constants[f"widen {witness['widen']['kind']}"] = str(witness["widen"]["size"])
            asked = str(witness.get("property", ""))
            sections.append(Section(asked, constants, is_witness="attains" in witness))
            for record in witness["states"]:
                successors, number = record.get("successors", []), next(lines, 0)
                list(islice(lines, len(successors)))
                cells = _texts({key: record[key] for key in _OPTIONS if key in record})
                updates = [
                    (_texts(to["state"]), str(to["memory"])) for to in successors if "memory" in to
                ]
                sections[-1].lines.append(Line(number, _texts(record["state"]), cells, updates))
    except (AttributeError, KeyError, TypeError):
        cause = 'expected a list of witnesses, whose "states" each have a "state" and an "action"'
        raise InputError(cause, Location(name, number)) from None
    return PolicyFile(name, sections)


def _state_lines(text: str) -> Iterator[int]:
    """Yield the line of each state in the text, successors included."""
    line, position = 1, 0
    for match in re.finditer(r'"state"\s*:\s*\{', text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        yield line


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: "" if value is None else str(value) for key, value in values.items()}


def _table(name: str, text: str) -> PolicyFile:
    rows = _rows(name, text)
    number, header = next(((n, row) for n, row in rows if _is_header(row)), (1, []))
    if not header:
        cause = "expected a header with the state's variables and `action`, such as x,y,action"
        raise InputError(cause, Location(name, number))
    saved = _witness_columns(header)
    columns = saved or _typed_columns(header, Location(name, number))
    sections: dict[tuple[str, ...], Section] = {}
    unended = text.count("\n") + 1 if saved and text.rpartition("\n")[2].strip() else None
    for number, row in rows:
        if number == unended and len(row) < len(header):
            break
        if any(row[len(header) :]):
            raise InputError(
                f"expected {len(header)} cells, found {len(row)}", Location(name, number)
            )
        row += [""] * (len(header) - len(row))
        asked, state, cells, successor = (
            {key: row[at] for key, at in part.items()} for part in columns
        )
        key, updates = (
            tuple(asked.values()),
            [(successor, cells["memory'"])] if "memory'" in cells else [],
        )
        if key not in sections:
            sections[key] = Section(asked.pop("@property", ""), asked, is_witness=bool(saved))
        section, mass = sections[key], cells.pop("@mass", "")
        section.lines.append(Line(number, state, cells, updates, mass))
    found = list(sections.values())
    if unended:
        return PolicyFile(name, found, f"line {unended} has no end")
    return PolicyFile(name, found, _lost_mass(found[-1].lines) if saved and found else None)


def _lost_mass(lines: list[Line]) -> str | None:
    """A file that is cut between the successors of a record leaves nature's row short of 1."""
    last = lines[-1]
    masses = [
        line.mass.replace(",", ".")
        for line in lines
        if line.state == last.state
        and all(line.cells.get(key) == last.cells.get(key) for key in ("step", "memory"))
    ]
    try:
        total = sum(map(float, masses))
    except ValueError:  # A large witness by step lists no successors.
        return None
    cause = f"nature's probabilities in the state of line {last.number} add up to only {total:.6g}"
    return cause if total < 1 - _ROUNDED_MASS else None


def _rows(name: str, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that have cells. The delimiter is the one that makes some line a header."""
    sample = text[:100_000].splitlines()[:50]
    fits = (mark for mark in ",;\t|" for line in sample if _is_header(line.split(mark)))
    reader = csv.reader(io.StringIO(text), delimiter=next(fits, ","), skipinitialspace=True)
    try:
        for row in reader:
            # An apostrophe keeps a spreadsheet from taking text for a formula.
            cells = [re.sub(r"^'(?=\s*[=+\-@])", "", cell.strip()) for cell in row]
            if any(cells) and not cells[0].startswith(("#", "//")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}", Location(name, reader.line_num)) from None


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cell.strip(' "').lower() in _OPTIONS[:2] for cell in cells)


Columns = tuple[dict[str, int], dict[str, int], dict[str, int], dict[str, int]]
"""The places of the property and constants, the variables, the options, and the successor's."""


def _witness_columns(header: list[str]) -> Columns | None:
    """A witness's columns are told by their order, since a variable may be named like any."""
    pairs = list(pairwise(header))
    if ("property", "attains") not in pairs:
        return None
    asked = pairs.index(("property", "attains"))
    primed = [at for at, cell in enumerate(header) if cell.endswith("'")]
    end = (
        header.index("probability", primed[-1])
        if primed and "probability" in header[primed[-1] :]
        else 0
    )
    variables = {_bare(header[at][:-1]): at for at in primed if at < end}
    choice = asked + 2 + len(variables)
    if header[choice : choice + 2] != ["choice", "action"]:
        return None
    constants = {_bare(cell): at for at, cell in enumerate(header[:asked])}
    options = {cell: at for at, cell in enumerate(header) if at > end or choice <= at < choice + 2}
    if end:
        options["@mass"] = end
    if "next_memory" in options:
        options["memory'"] = options.pop("next_memory")
    state = {name: asked + 2 + place for place, name in enumerate(variables)}
    return {"@property": asked, "@attains": asked + 1} | constants, state, options, variables


def _typed_columns(header: list[str], location: Location) -> Columns:
    state, options, successor = {}, {}, {}
    for at, cell in enumerate(header):
        if cell and header.count(cell) > 1:
            raise InputError(
                f"two columns are named {cell}; write variable.{cell} for a variable", location
            )
        if cell.lower() in (*_OPTIONS, "next_memory"):
            options[cell.lower().replace("next_memory", "memory'")] = at
        elif cell.endswith("'"):
            successor[_bare(cell[:-1])] = at
        elif cell:
            state[_bare(cell)] = at
    return {}, state, options, successor


def _bare(column: str) -> str:
    return re.sub(r"^((variable|constant)\.)+", "", column)


def unknown_column(name: str, variables: list[str]) -> str:
    """Say that a column is neither a variable nor an option."""
    return f"the model has no variable {name}{suggestion(name, [*variables, *_OPTIONS])}"
