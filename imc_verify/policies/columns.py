"""Which of a policy file's columns tell the state, and which are left aside."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence

from imc_verify.errors import InputError, Location, suggestion
from imc_verify.model.names import typed
from imc_verify.policies.files import OPTIONS

NAME = "@name"
"""Stands for the column `state`, which has a name or number, among the variables."""

# A lower value takes more headings for misspelt ones, and refuses more columns that are just extra.
_LIKENESS = 0.75


def variables_by_heading(
    headings: Iterable[str], variables: Sequence[str], is_numbered: bool, location: Location
) -> dict[str, str]:
    """Return the variable of each heading that has one. Letter case matters only where it must.

    If the states `is_numbered`, a column `state` can take the place of their only variable.
    """
    headings = list(headings)
    found = {heading: heading for heading in headings if heading in variables}
    known = {name: typed(name).casefold() for name in variables}
    known |= {NAME: "state"} if is_numbered else {}
    for heading in (each for each in headings if each not in variables):
        alike = [name for name, folded in known.items() if folded == typed(heading).casefold()]
        free = [name for name in alike if name not in found.values()]
        if len(free) > 1:
            raise InputError(f"the column {heading} could be {' or '.join(free)}", location)
        if alike and not free:
            name = alike[0].replace(NAME, "state")
            raise InputError(f"two columns are named {name}, apart from letter case", location)
        if free:
            found[heading] = free[0]
    missing = [name for name in variables if name not in found.values()]
    if missing and NAME not in found.values():
        wanted = [*missing, *["state"] * is_numbered]
        for heading in (each for each in headings if each not in found):
            if hint := suggestion(heading, wanted):
                raise InputError(f"the model has no variable {heading}{hint}", location)
        cause = f"the policy gives no value for {', '.join(missing)}"
        if unused := [heading for heading in headings if heading not in found]:
            cause += f", and the model has no variable {', '.join(unused)}"
        if taken := [name for name in missing if name.lower() in OPTIONS]:
            cause += f"; write variable.{taken[0]} for a variable that is named like a column"
        raise InputError(cause, location)
    return found


def ignored_numbers(
    cells: Mapping[str, str], options: Mapping[str, str], location: Location
) -> dict[str, str]:
    """Return a warning for each of some extra cells that could matter: all but words and blanks.

    Such a cell under a misspelt heading is an error, unless `options` has the right one too.
    """
    warnings = {}
    for heading, cell in cells.items():
        if re.fullmatch(r"[-+]?[.,]?\d[-+\d.,/% e]*|true|false", cell.lower()):
            absent = {*OPTIONS, *["next_memory"] * ("memory'" not in options)} - {*options}
            if close := difflib.get_close_matches(heading.lower(), absent, 1, _LIKENESS):
                cause = f'the model has no variable {heading}; did you mean "{close[0]}"?'
                raise InputError(cause, location)
            warnings[heading] = f"the column {heading} is ignored: the model has no such variable"
    return warnings
