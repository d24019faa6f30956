"""What a sweep gives."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, overload

from imc_verify.api.arguments import file_name
from imc_verify.errors import ImcVerifyError, InputError, require
from imc_verify.numeric.equality import EqualToValue
from imc_verify.output.spreadsheet import answer_table, save_answers
from imc_verify.results.result import Result, answer_text, bounds_text
from imc_verify.runs.constants import Grid, typed
from imc_verify.runs.session import Answer
from imc_verify.support.markup import ROWS_SHOWN, html_table
from imc_verify.support.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class SweepRow(EqualToValue):
    """One property in one setting: its `result`, or the `error` that prevented one.

    It is equal to the value that its result is equal to.
    """

    constants: Mapping[str, bool | int | float | str]
    """The setting. The size of a widening has a name such as `"widen tv"`."""
    text: str
    name: str | None
    result: Result | None
    error: ImcVerifyError | None

    def _plain(self) -> Hashable:
        return None if self.result is None else self.result._plain()


class Sweep(Sequence[SweepRow]):
    """The rows of `sweep`: for each setting in turn, one for each property."""

    def __init__(self, answers: Sequence[Answer], grid: Grid, *, all_states: bool) -> None:
        self._answers, self._grid, self._all_states = answers, grid, all_states
        self._rows = [_row(answer) for answer in answers]

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> SweepRow: ...
    @overload
    def __getitem__(self, index: slice) -> list[SweepRow]: ...
    def __getitem__(self, index: int | slice) -> SweepRow | list[SweepRow]:
        return self._rows[index]

    def __repr__(self) -> str:
        return f"<Sweep: {self._size()}>"

    def _repr_html_(self) -> str:
        storm = ["Storm"] * any(answer.cross_check for answer in self._answers)
        heading = [*self._grid.values, "property", "value", "proven within", *storm, "remark"]
        rows = [list(_cells(answer, bool(storm))) for answer in self._answers[:ROWS_SHOWN]]
        return html_table(f"Sweep: {self._size()}", rows, heading, total=len(self))

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each property in each setting. Needs pandas.

        Its columns are the constants, and then `property`, `name`, `value`, `least`, `greatest`,
        `lower_bound`, `upper_bound`, `exact`, `states`, `cross_check` and `error`.
        """
        require("pandas", None, "to_pandas")
        import pandas

        heading, rows = answer_table(self._answers)
        numbers = dict.fromkeys(("least", "greatest", "lower_bound", "upper_bound"), float)
        return pandas.DataFrame(rows, columns=heading).astype(numbers)

    def plot(self) -> Figure:
        """Draw each quantity against the constant that takes most values. Needs matplotlib.

        A notebook shows the figure, and its `savefig` writes it to a file.
        """
        require("matplotlib", "plot", "plot")
        from imc_verify.output.plot import sweep_figure

        if not self._grid.swept:
            raise InputError("there is nothing to plot against; give a constant several values")
        return sweep_figure(self._answers, self._grid)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV; after `all_states=True`, with a row for each state."""
        save_answers(file_name(path), self._answers, all_states=self._all_states)

    def save_witnesses(self, path: str | os.PathLike[str]) -> None:
        """Write the strategies of all rows to one file, as `save_witness` does those of one."""
        from imc_verify.output.witness_file import save_witnesses

        if not save_witnesses(file_name(path), self._answers):
            raise InputError("no row has a witness; sweep a query with `witness=True`")

    def _size(self) -> str:
        facts = [counted(self._grid.size, "setting"), counted(len(self), "row")]
        if failed := sum(row.result is None for row in self):
            facts.append(f"{failed:,} failed")
        if wide := sum(bool(row.result.shortfall) for row in self if row.result is not None):
            facts.append(f"{wide:,} short of the precision")
        return ", ".join(facts)


def _row(answer: Answer) -> SweepRow:
    constants = {name: typed(text) for name, text in answer.setting.items()}
    result = answer.result
    if result is not None:
        result = replace(result, cross_check=answer.cross_check)
    return SweepRow(constants, answer.text, answer.name, result, answer.error)


def _cells(answer: Answer, with_storm: bool) -> Iterator[object]:
    result = answer.result
    yield from (*answer.setting.values(), answer.name or answer.text)
    yield from ("", "") if result is None else (answer_text(result), bounds_text(result))
    if with_storm:
        yield answer.cross_check.verdict if answer.cross_check else ""
    yield answer.error if result is None else result.shortfall or ""
