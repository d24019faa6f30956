"""Answers for people: a block for each property, or a table row for each setting of a sweep."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from imc_verify.checking.settings import Settings
from imc_verify.numeric.digits import (
    digits_for,
    digits_up_to,
    enclosure,
    fraction,
    in_full,
    proven,
    rounded,
)
from imc_verify.output.fields import exact_texts
from imc_verify.output.terminal import BOLD, DIM, GREEN, RED, YELLOW, Terminal
from imc_verify.results.result import Result, point_text
from imc_verify.results.verdicts import CrossCheck, Verdict
from imc_verify.runs.constants import Grid, Setting
from imc_verify.runs.listing import Positions, States, blocks
from imc_verify.runs.session import Answer
from imc_verify.runs.summary import Summary, titled
from imc_verify.support.text import counted, plain

_UNDIRECTED = re.compile(r"[PR](\{[^}]*\})?\s*=")
_TRACED_STATES = 8
_LONGEST_HEADING = 40
_VERDICTS = {
    Verdict.AGREE: ("Storm agrees", GREEN),
    Verdict.DISAGREE: ("Storm DISAGREES", RED),
    Verdict.INCONCLUSIVE: ("Storm is inconclusive", YELLOW),
    Verdict.NOT_CHECKED: ("not checked by Storm", YELLOW),
}


def title(answer: Answer) -> str:
    """Return the property with its name."""
    return plain(f'"{answer.name}": {answer.text}' if answer.name else answer.text)


def value_text(result: Result, digits: int) -> str:
    """Return the proven digits of a value, or of both ends of a range."""
    if result.trade_off and result.trade_off.inner is not None:
        return result.trade_off.summary
    if result.ends is not None:
        return _span(value_text(end, digits) for end in result.ends)
    if result.exact is not None:
        return fraction(result.exact)
    if result.bounds is None:
        return str(result.value).lower()
    return proven(*result.bounds, digits)


def verdict_text(check: CrossCheck) -> str:
    """Return Storm's verdict with its value, the difference and the engine."""
    text = _VERDICTS[check.verdict][0]
    if check.engine is None:
        return text
    gap = "" if check.difference is None else f"difference {check.difference:.2g}, "
    return f"{text}{': ' * bool(check.values)}{check.shown} ({gap}{check.engine.value} engine)"


def agreement_text(check: CrossCheck) -> str:
    """Return in a few words that Storm agrees, and whether only at a later attempt."""
    return ", ".join(filter(None, (_VERDICTS[Verdict.AGREE][0], check.caveat)))


class BlockReport:
    """Prints each answer in full."""

    def __init__(self, terminal: Terminal, path: str, settings: Settings, *, trace: bool) -> None:
        self._terminal, self._path, self._trace = terminal, path, trace
        self._all_states, self._digits = settings.all_states, digits_for(settings.precision)
        self._introduced: tuple[Summary, Setting] | None = None

    def introduce(self, summary: Summary, setting: Setting) -> None:
        """Print the line about the model, once for each setting and each part that is built."""
        if (summary, setting) != self._introduced:
            gap = "" if self._introduced is None else "\n"
            heading = summary.heading(self._path, setting)
            self._terminal.print(gap + heading + self._time(summary.seconds))
            self._introduced = summary, setting

    def show(self, answer: Answer) -> None:
        """Print one answer. Errors go to standard error, and are not this report's job."""
        if answer.summary is not None:
            self.introduce(answer.summary, answer.setting)
            self._terminal.print("\n" + title(answer))
            for line in self._lines(answer):
                self._terminal.print(line)

    def _lines(self, answer: Answer) -> Iterator[str]:
        result, states, styled = answer.result, answer.states, self._terminal.styled
        if result is None:
            yield "  " + styled("no answer", RED)
            return
        value = styled(value_text(result, self._digits), BOLD)
        yield f"  {value}{self._guarantee(result)}{self._time(result.seconds)}"
        for part in result.compared:
            yield f"  {plain(part.text)} is {self._number(part)}"
        if result.then is not None:
            yield f"  then {plain(result.then.text)} is {self._number(result.then)}"
        if result.trade_off:
            yield from (f"  {line}".rstrip() for line in result.trade_off.lines(self._digits))
        if result.radius:
            yield f"  {result.radius}"
        if result.point:
            yield f"  {'for example ' * (result.bounds is None)}at {point_text(result.point)}"
        for word, end in zip(("least", "greatest"), result.ends or (), strict=False):
            if end.point:
                yield f"  {word} at {point_text(end.point)}"
        if check := answer.cross_check:
            yield "  " + styled(verdict_text(check), _VERDICTS[check.verdict][1])
            yield from (f"    {plain(line)}" for line in check.detail.splitlines())
        if result.explanation:
            yield from (f"  {line}".rstrip() for line in ("", *result.explanation.lines()))
        if result.sensitivity:
            yield ""
            yield from (f"  {line}" for line in result.sensitivity.lines())
        if states is None:
            return
        for part in result.ends or (result,):
            if part.trace:
                yield from self._iterates(states, part)
        for shown, part in result.printed:
            yield from self._table(states, states.ordered(shown), part)
        if self._all_states:
            yield from self._table(states, states.ordered(), result)

    def _number(self, result: Result) -> str:
        if result.value is None and result.ends is None and result.bounds:
            return f"within {enclosure(*result.bounds, self._digits + 1)}"
        return value_text(result, self._digits) + self._guarantee(result)

    def _guarantee(self, result: Result) -> str:
        parts = result.ends or (result,)
        exact = [part.exact for part in parts if part.exact is not None]
        if result.bounds is None:
            return ""
        if len(exact) == len(parts) and any(value.denominator > 1 for value in exact):
            return f"  exactly (about {' to '.join(rounded(v, self._digits) for v in exact)})"
        if all(map(_is_shown_in_full, parts)):
            return "  exactly"
        digits = digits_up_to(result.bounds[1], self._digits)
        return f"  proven within {enclosure(*result.bounds, digits + 1)}"

    def _time(self, seconds: float) -> str:
        worth_saying = self._terminal.is_interactive and seconds >= 0.5
        return self._terminal.styled(f"  ({seconds:.1f} s)", DIM) if worth_saying else ""

    def _table(self, states: States, shown: Positions, result: Result) -> Iterator[str]:
        if not len(shown):
            yield "  no state to print"
            return
        parts = (result,) if result.values is not None else result.ends or ()
        widths = states.widths(shown)
        names = (plain(name).rjust(width) for name, width in zip(states.names, widths, strict=True))
        yield "\n  " + self._terminal.styled("  ".join([*names, "value"]), DIM)
        for block in blocks(shown):
            values = map(_span, zip(*(self._cells(p, block) for p in parts), strict=True))
            rows = zip(states.as_columns(block, "  ", widths), values, strict=True)
            yield "\n".join([f"  {row}  {value}" for row, value in rows])

    def _cells(self, result: Result, block: Positions) -> list[str]:
        if result.exact_values:
            return exact_texts(result, block)
        if result.lower_bounds is None or result.upper_bounds is None:
            assert result.values is not None
            return ["true" if holds else "false" for holds in result.values[block].tolist()]
        lows, highs = result.lower_bounds[block].tolist(), result.upper_bounds[block].tolist()
        pairs = list(zip(lows, highs, strict=True))
        texts = {pair: proven(*pair, self._digits) for pair in set(pairs)}
        return [texts[pair] for pair in pairs]

    def _iterates(self, states: States, result: Result) -> Iterator[str]:
        ending = "; its iterates, in doubles and unproven:" if self._trace else ""
        yield f"  the paper's iteration took {counted(len(result.trace), 'linear solve')}{ending}"
        if not self._trace:
            return
        is_whole = self._all_states or len(result.trace[0]) <= _TRACED_STATES
        shown = states.ordered() if is_whole else states.initial[:_TRACED_STATES]
        rows = [["solve", *(text.replace(", ", ",") for text in states.as_text(shown))]]
        rows[0].append("states changed")
        for index, vector in enumerate(result.trace):
            changed = ~np.isclose(vector, result.trace[index - 1], rtol=1e-12, atol=0)
            values = (f"{value:.6g}" for value in vector[shown].tolist())
            rows.append([str(index + 1), *values, f"{changed.sum():,}" if index else ""])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield from ("    " + _row(row, widths) for row in rows)


class SweepReport:
    """Prints a line for each setting, with a column for each property."""

    def __init__(self, terminal: Terminal, path: str, settings: Settings, grid: Grid) -> None:
        self._terminal, self._path, self._grid = terminal, path, grid
        self._digits = digits_for(settings.precision)
        self._widths: list[int] = []

    def show_row(self, answers: Sequence[Answer]) -> None:
        """Print the answers of one setting."""
        cells = [self._cell(answer) for answer in answers]
        if not self._widths:
            self._introduce(answers, cells)
        values = [answers[0].setting[name] for name in self._grid.swept]
        checks = filter(None, (answer.cross_check for answer in answers))
        notes = dict.fromkeys(f"* {check.caveat}" for check in checks if check.caveat)
        self._terminal.print(_row([*values, *cells, "  ".join(notes)], [*self._widths, 0]))

    def _introduce(self, answers: Sequence[Answer], cells: Sequence[str]) -> None:
        swept, terminal = self._grid.swept, self._terminal
        fixed = {name: value for name, value in answers[0].setting.items() if name not in swept}
        terminal.print(plain(f"{titled(self._path, fixed)}: {counted(self._grid.size, 'setting')}"))
        headings = [plain(answer.name or answer.text) for answer in answers]
        for index, heading in enumerate(headings):
            if len(heading) > _LONGEST_HEADING and len(answers) > 1:
                headings[index] = f"#{index + 1}"
                terminal.print(f"#{index + 1}: {title(answers[index])}")
        self._widths = [max(map(len, (name, *self._grid.values[name]))) for name in swept]
        for answer, heading, cell in zip(answers, headings, cells, strict=True):
            # Rows stream, so columns are widened for the digits that later ones may need.
            ends = None if answer.result is None else answer.result.ends
            may_be_range = _UNDIRECTED.match(answer.text) or ends
            numbers = 2 if may_be_range else 1
            verdict = len(cell.partition(" (")[2])
            self._widths.append(
                max(len(heading), len(cell), numbers * (self._digits + 7) + verdict)
            )
        terminal.print("\n" + terminal.styled(_row([*swept, *headings], self._widths), BOLD))

    def _cell(self, answer: Answer) -> str:
        if answer.result is None:
            return "no answer"
        text, check = value_text(answer.result, self._digits), answer.cross_check
        if (radius := answer.result.radius) and radius.holds in ("never", "always"):
            text += f" (holds {radius.holds})"
        if check is None:
            return text
        return f"{text} ({_VERDICTS[check.verdict][0]}{'*' if check.caveat else ''})"


def _span(ends: Iterable[str]) -> str:
    return " to ".join(dict.fromkeys(ends))


def _is_shown_in_full(result: Result) -> bool:
    assert result.bounds is not None
    low, high = result.bounds
    return result.exact is not None or (low == high and in_full(low) is not None)


def _row(cells: Sequence[str], widths: Sequence[int]) -> str:
    padded = (cell.ljust(width) for cell, width in zip(cells, widths, strict=False))
    return "  ".join(padded).rstrip()
