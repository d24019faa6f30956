"""Change the RESULT lines of a property file, and no other byte of it."""

from __future__ import annotations

import os
import re
import shutil
from collections import defaultdict
from pathlib import Path

from imc_verify.cli.suites.comments import found_in, value_and_remark
from imc_verify.errors import InputError, Location
from imc_verify.support.storage import atomic_writer
from imc_verify.support.text import clean, decode, reversible_codec

_LINE_END = re.compile("(\r{0,2}\n|[\r\x85\u2028\u2029])")
_GUARANTEE = re.compile(r"\s*(proven within \[[^\]]*\]|exactly( \(about [^)]*\))?)")
"""What `check` prints after a value. It is no remark, since it holds for that value alone."""


class Editor:
    """Collects changes by the line numbers of `extended`, which is the file's `text` and more."""

    def __init__(self, path: Path, text: str, extended: str) -> None:
        self._path, self._place = path, Location(str(path))
        try:
            data = path.read_bytes() if path.exists() else b""
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror}", self._place) from None
        if decode(data, path) != text:
            raise InputError("the file has changed while it was tested", self._place)
        self._codec = reversible_codec(data)
        raw = data.decode(*self._codec)
        self._end = found[0] if (found := _LINE_END.search(raw)) else "\n"
        if added := extended[len(text) :]:
            raw = raw.rstrip("\x1a") + f"{added}\n".replace("\n", self._end)
        pieces = [*_LINE_END.split(raw), ""]
        self._mark = "\ufeff" * pieces[0].startswith("\ufeff")
        pieces[0] = pieces[0].removeprefix("\ufeff")
        self._lines = dict(enumerate(zip(pieces[::2], pieces[1::2], strict=True), 1))
        self._is_new = not text
        self._inserted: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        """By the line and the column before which they go."""

    def replace(self, number: int, text: str) -> None:
        """Give a RESULT line another value, and keep its conditions and its remark."""
        head, remark = self._around_value(number)
        self._lines[number] = (
            head + " " * head.endswith(":") + text + remark,
            self._lines[number][1],
        )

    def remove(self, number: int) -> None:
        """Drop a RESULT line, but not its remark."""
        head, remark = self._around_value(number)
        kept = f"{head.partition('//')[0]}// {remark.lstrip(' /,')}", self._lines[number][1]
        self._lines[number] = kept if remark.strip() else ("", "")

    def insert(self, asked: Location, before: int | None, conditions: str, text: str) -> None:
        """Add a RESULT line before another one, or else directly above the property."""
        number, column = (before, 1) if before else (asked.line, asked.column)
        brackets = f" ({conditions})" if conditions else ""
        self._inserted[number][column].append(f"// RESULT{brackets}: {text}")

    def save(self) -> None:
        """Replace the file atomically."""
        if self._path.exists() and not os.access(self._path, os.W_OK):
            raise InputError("cannot write: it is read-only", self._place)
        text = "".join(self._edited(n, line) + end for n, (line, end) in self._lines.items())
        text = self._mark + (text.lstrip() if self._is_new else text)
        with atomic_writer(self._path) as stream:
            stream.write(text.encode(*self._codec))
            if self._path.exists():
                shutil.copymode(self._path, stream.name)

    def _around_value(self, number: int) -> tuple[str, str]:
        line = self._lines[number][0]
        found = found_in(line) or found_in(clean(line).rstrip())
        assert found is not None
        text = found["text"].partition("//")[0].rstrip()
        remark = value_and_remark(text)[1]
        if guarantee := _GUARANTEE.match(remark):
            remark = remark[guarantee.end() :]
        return found.string[: found.start("text")], remark + found["text"][len(text) :]

    def _edited(self, number: int, line: str) -> str:
        """A property that does not begin its line gets a line of its own."""
        indent = line[: len(line) - len(line.lstrip(" \t"))]
        for column, added in sorted(self._inserted.get(number, {}).items(), reverse=True):
            at = next(
                at for at in range(column - 1, len(line) + 1) if _width(line[:at]) == column - 1
            )
            block = "".join(f"{indent}{each}{self._end}" for each in added)
            if clean(line[:at]).strip():
                line = f"{line[:at].rstrip()}{self._end}{block}{indent}{line[at:]}"
            else:
                line = block + line
        return line


def _width(raw: str) -> int:
    return len(clean(raw))
