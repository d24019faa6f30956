"""`--witness`: the scheduler's and nature's moves, by variable values and action names."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from imc_verify.output.fields import question
from imc_verify.output.spreadsheet import constant_cells, csv_text, heading, text_cell
from imc_verify.policies.files import WITNESS_VERSION
from imc_verify.policies.schedule import Schedule
from imc_verify.results.result import Witness
from imc_verify.runs.listing import Positions, States, blocks
from imc_verify.runs.session import Answer
from imc_verify.support.storage import atomic_writer

_Listed = tuple[str, float | None, int | None]
"""A successor as text, its probability if nature's row is known, and the memory there."""
_STEPS, _MEMORY = ("step", "last_step"), ("memory", "initial", "next_memory")


@dataclass(frozen=True)
class _Found:
    """A witness as records: one for each state, run of steps in a state, or state with a memory."""

    answer: Answer
    attains: str
    """`value`, or the `least` or `greatest` of a range."""
    witness: Witness
    states: States

    @cached_property
    def _columns(self) -> tuple[Positions, Positions, dict[str, NDArray[Any]], csr_array | None]:
        """Return each record's node and state, its other fields, and nature's row for it."""
        witness, scheduler, actions = self.witness, self.witness.scheduler, self.witness.actions
        assert witness.guarantees is not None
        count, matrix = scheduler.shape[-1], witness.matrix
        if isinstance(scheduler, Schedule) and isinstance(actions, Schedule):
            if witness.matrices is None:
                node, first, last, choice = scheduler.runs(-1)
                action = actions.runs(-1)[3]
            else:
                first, node = np.divmod(np.arange(len(scheduler) * count), count)
                last = np.where(first + 1 < len(scheduler), first, -1)
                choice, action = (np.asarray(table).ravel() for table in (scheduler, actions))
                matrix = csr_array(vstack(witness.matrices))
            fields = {"step": first, "last_step": _only(last, last >= 0)}
            is_start = first == 0
        else:
            choice, action, fields = np.asarray(scheduler), np.array(actions, object), {}
            node, is_start = np.arange(count), np.ones(count, np.bool_)
        state = node
        if (memory := witness.memory) is not None:
            state = memory.states[node].astype(np.int64)
            is_initial = memory.initial[state] == node
            fields |= {"memory": memory.memories[node], "initial": is_initial}
            is_start &= is_initial
        sure, is_infinite = witness.guarantees[state].astype(object), np.isinf(witness.guarantees)
        sure[is_infinite[state]] = list(map(str, sure[is_infinite[state]]))
        fields |= {"guarantee": _only(sure, is_start)}
        return node, state, {"choice": choice, "action": action} | fields, matrix

    def records(self, written: Any) -> Iterator[list[tuple[str, dict[str, Any], list[_Listed]]]]:
        """Yield blocks of records, in the order of the states. `written` turns states into text."""
        node, state, fields, matrix = self._columns
        place = np.argsort(self.states.ordered())
        for block in blocks(np.argsort(place[state], kind="stable")):
            values = zip(*(column[block].tolist() for column in fields.values()), strict=True)
            rows = (dict(zip(fields, row, strict=True)) for row in values)
            moves = self._moves(node[block], None if matrix is None else matrix[block], written)
            yield list(zip(written(state[block]), rows, moves, strict=True))

    def _moves(self, nodes: Positions, rows: csr_array | None, written: Any) -> list[list[_Listed]]:
        """With memory, successors that nature avoids are listed too, for the memory there."""
        memory = self.witness.memory
        if rows is None:
            rows = csr_array((len(nodes), self.witness.scheduler.shape[-1]))
        rows.eliminate_zeros()
        listed = rows if memory is None else memory.successors[nodes]
        targets, counts = listed.indices, np.diff(listed.indptr)
        if memory is None:
            moves = zip(written(targets), rows.data.tolist(), [None] * len(targets), strict=True)
        else:
            record = np.repeat(np.arange(len(nodes)), counts)
            masses = _only(np.asarray(rows[record, targets]), np.diff(rows.indptr)[record] > 0)
            states, memories = memory.states[targets], memory.memories[targets]
            moves = zip(written(states), masses.tolist(), memories.tolist(), strict=True)
        return [list(islice(moves, count)) for count in counts.tolist()]


def _only(values: NDArray[Any], where: NDArray[np.bool_]) -> NDArray[Any]:
    return np.where(where, values.astype(object), np.array(None))


def save_witnesses(path: str, answers: Sequence[Answer]) -> bool:
    """Write CSV if the name ends in `.csv`, and else JSON. Return whether there was a witness."""
    found = [each for answer in answers for each in _witnesses(answer)]
    if found:
        pieces = _table(found) if path.lower().endswith(".csv") else _document(found)
        with atomic_writer(path) as stream:
            stream.writelines(piece.encode() for piece in pieces)
    return bool(found)


def _witnesses(answer: Answer) -> Iterator[_Found]:
    result = answer.result
    if result is None or answer.states is None:
        return
    parts = {"value": result}
    if result.witness is None and result.ends is not None:
        parts = dict(zip(("least", "greatest"), result.ends, strict=True))
    for attains, part in parts.items():
        if part.witness is not None:
            yield _Found(answer, attains, part.witness, answer.states)


def _table(found: Sequence[_Found]) -> Iterator[str]:
    names, extra = found[0].states.names or [""], ["guarantee"]
    extra += _STEPS * any(isinstance(each.witness.scheduler, Schedule) for each in found)
    extra += _MEMORY * any(each.witness.memory is not None for each in found)
    yield heading(
        ("constant", list(found[0].answer.setting)),
        ("", ["property", "attains"]),
        ("variable", names),
        ("", ["choice", "action"]),
        ("variable", [f"{name}'" for name in names]),
        ("", ["probability", *extra]),
    )
    for each in found:
        asked = csv_text([*constant_cells(each.answer), text_cell(each.answer.text), each.attains])
        nowhere: list[Any] = [("," * (len(names) - 1), None, None)]
        for block in each.records(partial(each.states.as_columns, separator=",")):
            lines = []
            for state, fields, moves in block:
                head = f"{asked},{state},{fields['choice']},{_action_cell(fields['action'])}"
                for successor, mass, fields["next_memory"] in moves or nowhere:
                    cells = (fields.get(name) for name in extra)
                    tail = ",".join("" if cell is None else str(cell).lower() for cell in cells)
                    lines.append(f"{head},{successor},{'' if mass is None else mass},{tail}\n")
            yield "".join(lines)


@lru_cache(1024)
def _action_cell(action: str) -> str:
    return csv_text([text_cell(action)]) if action else ""


def _document(found: Sequence[_Found]) -> Iterator[str]:
    """One line for each record keeps a large file open to `grep` and `diff`."""
    for index, each in enumerate(found):
        sure = each.witness.guarantee
        about = {
            "attains": each.attains,
            "version": WITNESS_VERSION,
            "guarantee": str(sure) if sure in (np.inf, -np.inf) else sure,
        }
        head = json.dumps(question(each.answer) | about)[:-1]
        yield f'{"," if index else "["}\n{head}, "states": ['
        for number, block in enumerate(each.records(each.states.as_json)):
            yield ("," if number else "") + ",".join(_record(*record) for record in block)
        yield "\n]}"
    yield "\n]\n"


def _record(state: str, fields: dict[str, Any], moves: list[_Listed]) -> str:
    if fields["guarantee"] is None:
        del fields["guarantee"]
    successors = ", ".join(
        f'{{"state": {target}, "probability": {"null" if mass is None else mass}'
        + ("}" if memory is None else f', "memory": {memory}}}')
        for target, mass, memory in moves
    )
    return f'\n  {{"state": {state}, {json.dumps(fields)[1:-1]}, "successors": [{successors}]}}'
