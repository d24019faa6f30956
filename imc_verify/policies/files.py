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

from imc_verify.errors import InputError, Location
from imc_verify.errors.refusals import Refusal
from imc_verify.support.text import read_text

WITNESS_VERSION = 3
OPTIONS = ("choice", "action", "step", "last_step", "memory", "initial", "probability")
_COMMENT = re.compile(r"//|#(?!N/A$|[A-Z]+(/0)?[!?]$)")
"""How a comment begins. A spreadsheet's error, such as #N/A or #REF!, is none."""
_ROUNDED_MASS = 1e-4
"""What nature's row may lose when a spreadsheet saves it with fewer digits."""


class Line(NamedTuple):
    """One rule, as it is written. Values are text, as in a CSV file."""

    number: int
    state: Mapping[str, str]
    cells: Mapping[str, str]
    """By the names of `OPTIONS`."""
    updates: Sequence[tuple[Mapping[str, str], str]]
    """Successors, each with the next memory."""
    mass: str = ""
    """In a table of witnesses, nature's probability of the successor."""
    comment: tuple[str, str] | None = None
    """The first heading and cell, if that begins like a comment. It may be a name all the same."""


@dataclass(eq=False)
class Section:
    """One policy of a file, with what it was found for if it is a witness."""

    property: str = ""
    constants: Mapping[str, str] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    is_witness: bool = False
    """Whether it was saved as a witness, and so should have a rule for every state."""
    is_partial: bool = False
    """Whether such a witness was limited to the states that it reaches."""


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


def begins_like_comment(cell: str) -> bool:
    """Whether a line that begins with this cell is a comment, unless the cell is a name."""
    return _COMMENT.match(cell) is not None


def _agree(written: Mapping[str, str], given: Mapping[str, object]) -> bool:
    def meaning(value: object) -> object:
        try:
            return float(str(value))
        except ValueError:
            return str(value).lower()

    names = {name.lower(): name for name in written if name not in given}
    pairs = ((name if name in written else names.get(name.lower()), name) for name in given)
    return all(meaning(written[own]) == meaning(given[name]) for own, name in pairs if own)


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
            is_partial = witness.get("reachable") is True
            sections.append(Section(asked, constants, [], "attains" in witness, is_partial))
            for record in witness["states"]:
                successors, number = record.get("successors", []), next(lines, 0)
                list(islice(lines, len(successors)))
                cells = _texts(
                    {key.lower(): record[key] for key in record if key.lower() in OPTIONS}
                )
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
    number, header, rows = _header(name, text)
    saved = _witness_columns(header, Location(name, number))
    columns = saved or _typed_columns(header, Location(name, number))
    sections: dict[tuple[str, ...], Section] = {}
    unended = text.count("\n") + 1 if saved and text.rpartition("\n")[2].strip() else None
    last_line = text.rstrip().count("\n")
    for number, row in rows:
        if not saved and "\n" in row[-1] and number > last_line and text.count('"') % 2:
            cause = "a quotation mark is not closed, so one cell takes the rest of the file"
            raise InputError(cause, Location(name, number - row[-1].count("\n")))
        comment = (header[0], row[0]) if begins_like_comment(row[0]) else None
        if comment and (saved or not any(row[1:]) or any(row[len(header) :])):
            continue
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
            is_partial = bool(saved and cells.get("reachable"))
            sections[key] = Section(asked.pop("@property", ""), asked, [], bool(saved), is_partial)
        section, mass = sections[key], cells.pop("@mass", "")
        section.lines.append(Line(number, state, cells, updates, mass, comment))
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


def _header(name: str, text: str) -> tuple[int, list[str], Iterator[tuple[int, list[str]]]]:
    """Return the header with its line, and the later rows. numpy writes a header as a comment."""
    for is_comment in (False, True):
        rows = _rows(name, text)
        for number, row in rows:
            if begins_like_comment(row[0]) == is_comment and _is_header(row):
                return number, [row[0].lstrip("#/ ") if is_comment else row[0], *row[1:]], rows
    cause = "expected a header with the state's variables and `action`, such as x,y,action"
    raise InputError(cause, Location(name, 1))


def _rows(name: str, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that have cells. The delimiter is the one that makes some line a header."""
    sample = text[:100_000].splitlines()[:50]
    fits = (mark for mark in ",;\t|" for line in sample if _is_header(line.split(mark)))
    reader = csv.reader(io.StringIO(text), delimiter=next(fits, ","), skipinitialspace=True)
    try:
        for row in reader:
            # An apostrophe keeps a spreadsheet from taking text for a formula.
            cells = [re.sub(r"^'(?=\s*[=+\-@])", "", cell.strip()) for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}", Location(name, reader.line_num)) from None


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cell.strip(' "#').lower() in OPTIONS[:2] for cell in cells)


Columns = tuple[dict[str, int], dict[str, int], dict[str, int], dict[str, int]]
"""The places of the property and constants, the variables, the options, and the successor's."""


def _witness_columns(header: list[str], location: Location) -> Columns | None:
    """A witness's columns are told by their order, since a variable may be named like any."""
    words = list(map(_word, header))
    if not {"property", "attains"} <= set(words):
        return None
    pairs = list(pairwise(words))
    primed = [at for at, cell in enumerate(header) if cell.endswith("'")]
    try:
        asked, end = pairs.index(("property", "attains")), words.index("probability", primed[-1])
        choice = pairs.index(("choice", "action"), asked + 2 + len(primed), primed[0])
    except (IndexError, ValueError):
        if ("end", "rate") in pairs:
            raise Refusal.CONTINUOUS_POLICY.error(location, case="this witness has rates") from None
        raise InputError(
            "a witness must keep the order of its columns: property, attains, the variables, "
            "choice, action, the primed variables, probability",
            location,
        ) from None
    constants = {_bare(cell): at for at, cell in enumerate(header[:asked]) if cell}
    state = {_bare(header[at]): at for at in range(asked + 2, choice)}
    options = {words[at]: at for at in reversed(range(choice, len(header)))}
    options["@mass"] = end
    del options["probability"]
    if "next_memory" in options:
        options["memory'"] = options.pop("next_memory")
    successor = {_bare(header[at][:-1]): at for at in primed}
    return {"@property": asked, "@attains": asked + 1} | constants, state, options, successor


def _typed_columns(header: list[str], location: Location) -> Columns:
    state: dict[str, int] = {}
    options: dict[str, int] = {}
    successor: dict[str, int] = {}
    for at, cell in enumerate(header):
        if _word(cell) in (*OPTIONS, "next_memory"):
            part, key = options, _word(cell).replace("next_memory", "memory'")
        else:
            part, key = successor if cell.endswith("'") else state, _bare(cell.removesuffix("'"))
        if key in part:
            advice = f"; write variable.{cell} for a variable" * (part is options)
            raise InputError(f"two columns are named {cell}{advice}", location)
        if cell:
            part[key] = at
    return {}, state, options, successor


def _word(heading: str) -> str:
    """Return a heading as ours are spelt, so that `Last step` is `last_step`."""
    return re.sub("[ -]", "_", heading.lower())


def _bare(column: str) -> str:
    return re.sub(r"^((variable|constant)\.)+", "", column, flags=re.IGNORECASE)
