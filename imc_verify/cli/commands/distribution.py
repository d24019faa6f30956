"""`imc-verify distribution`."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from imc_verify.checking.settings import Settings
from imc_verify.cli.inputs import check_destinations, single_model
from imc_verify.decisions.occupancy import distribution_of
from imc_verify.numeric.digits import digits_for, proven
from imc_verify.output.json_report import json_list, json_texts
from imc_verify.output.spreadsheet import heading
from imc_verify.output.terminal import DIM, Terminal
from imc_verify.results.occupancy import ByState, Distribution
from imc_verify.runs.failures import Status
from imc_verify.runs.listing import Positions, States, blocks
from imc_verify.runs.summary import summarise
from imc_verify.support.storage import atomic_writer
from imc_verify.support.text import counted, plain


def run(options: Namespace, terminal: Terminal) -> Status:
    """Show each state's long-run probability and expected visits."""
    check_destinations([options.csv] if options.csv is not None else [], [options.model])
    precision = Settings.of(precision=options.precision).precision
    model, setting = single_model(options, terminal)
    start = np.isin(np.arange(model.state_count), model.initial_states)
    found, states = distribution_of(model, start, precision), States.of(model)
    if options.csv is not None:
        with atomic_writer(options.csv) as stream:
            stream.writelines(piece.encode() for piece in _table(found, states))
    if options.json:
        for piece in _document(found, states):
            terminal.print(piece, end="")
    else:
        terminal.print(summarise(model).heading(options.model, setting))
        names = "long run", "time" if model.kind == "ctmc" else "visits"
        lines = _lines(found, states, names, digits_for(precision), terminal)
        for text in lines if options.csv is None else ():
            terminal.print(text)
    if missing := int((~(found.long_run.proven & found.visits.proven)).sum()):
        cause = f"in {counted(missing, 'state')} a value is only an estimate within its bounds"
        terminal.warn(cause, "precision not reached")
    return Status.NOT_PROVEN if missing else Status.ANSWERED


def _table(found: Distribution, states: States) -> Iterator[str]:
    columns = found.columns()
    yield heading(("variable", states.names), ("", list(columns)))
    for block in blocks(states.ordered()):
        cells = ([str(it).lower() for it in own[block].tolist()] for own in columns.values())
        variables = [states.as_columns(block, ",")] * bool(states.names)
        yield "".join(f"{','.join(row)}\n" for row in zip(*variables, *cells, strict=True))


def _document(found: Distribution, states: States) -> Iterator[str]:
    part = '{"value": %s, "bounds": [%s, %s], "proven": %s}'
    template = f'{{"state": %s, "long_run": {part}, "visits": {part}}}'

    def items(block: Positions) -> list[str]:
        cells = (json_texts(column[block]) for column in found.columns().values())
        return [template % row for row in zip(states.as_json(block), *cells, strict=True)]

    is_proven = found.long_run.is_proven and found.visits.is_proven
    yield f'{{"proven": {json.dumps(is_proven)}, "states": '
    yield from json_list(states.ordered(), items)
    yield "}\n"


def _lines(
    found: Distribution, states: States, names: tuple[str, str], digits: int, terminal: Terminal
) -> Iterator[str]:
    def cells(part: ByState, block: Positions) -> list[str]:
        ends = zip(
            part.lower_bounds[block].tolist(), part.upper_bounds[block].tolist(), strict=True
        )
        return [proven(low, high, digits) for low, high in ends]

    shown, width = states.ordered(), digits + 6
    widths = states.widths(shown)
    variables = (plain(name).rjust(own) for name, own in zip(states.names, widths, strict=True))
    yield "\n  " + terminal.styled("  ".join([*variables, names[0].ljust(width), names[1]]), DIM)
    for block in blocks(shown):
        own = (cells(part, block) for part in (found.long_run, found.visits))
        rows = zip(states.as_columns(block, "  ", widths), *own, strict=True)
        yield "\n".join(f"  {state}  {share.ljust(width)}  {time}" for state, share, time in rows)
