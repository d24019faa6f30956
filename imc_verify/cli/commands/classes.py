"""`imc-verify classes`."""

from __future__ import annotations

import json
from argparse import Namespace

import numpy as np

from imc_verify.cli.inputs import classes_of, single_model
from imc_verify.output.json_report import json_list
from imc_verify.output.terminal import BOLD, Terminal
from imc_verify.results.result import Classes
from imc_verify.runs.failures import Status
from imc_verify.runs.listing import States, blocks
from imc_verify.runs.summary import summarise
from imc_verify.support.text import counted

# More states show more of each class, and push the next class off the screen.
_LISTED = 10


def run(options: Namespace, terminal: Terminal) -> Status:
    """Show the target, the two classes of probability 0, and the rest."""
    model, setting = single_model(options, terminal)
    classes, states = classes_of(model, options.target), States.of(model)
    if options.json:
        _print_json(classes, states, terminal)
    else:
        terminal.print(summarise(model).heading(options.model, setting))
        _print_text(classes, states, terminal, None if options.all_states else _LISTED)
    return Status.ANSWERED


def _print_json(classes: Classes, states: States, terminal: Terminal) -> None:
    for index, key in enumerate(("target", "lower_zero", "upper_zero", "rest")):
        terminal.print(f"{', ' if index else '{'}{json.dumps(key)}: ", end="")
        members = states.ordered(np.flatnonzero(getattr(classes, key)))
        for piece in json_list(members, states.as_json):
            terminal.print(piece, end="")
    terminal.print("}")


def _print_text(classes: Classes, states: States, terminal: Terminal, most: int | None) -> None:
    for name, meaning, mask in (
        ("target", "", classes.target),
        ("A_T", " with lower probability 0, W_T included", classes.lower_zero),
        ("W_T", " with upper probability 0", classes.upper_zero),
        ("rest", " with a positive lower probability", classes.rest),
    ):
        members = states.ordered(np.flatnonzero(mask))
        terminal.print(
            f"\n{terminal.styled(name, BOLD)}: {counted(len(members), 'state')}{meaning}"
        )
        for block in blocks(members[:most]):
            terminal.print("\n".join(f"  {line}" for line in states.as_text(block)))
        if most is not None and len(members) > most:
            terminal.print(f"  and {len(members) - most:,} more; --all-states lists them")
