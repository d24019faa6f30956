"""Match the lines of a policy file with the states and choices of a model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from gmpy2 import mpq

from imc_verify.errors import InputError, Location
from imc_verify.model.model import Model
from imc_verify.numeric.exact import Rational
from imc_verify.policies.files import Line, Section, unknown_column
from imc_verify.policies.rules import FOR_EVER, Rule, Rules, choice_of

_TRUTHS = {"true": 1, "false": 0}
_NUMBER = re.compile(
    r"(\d{1,400}(?:\.\d{0,400})?|\.\d{1,400})(?:e([-+]?\d{1,3}))?\s*(%|/\s*[1-9]\d{0,400})?"
)


def rules_of_section(model: Model, section: Section, file: str) -> Rules:
    """Return the rules. An unknown state or a disabled action is an error at its line."""
    states = _States(model)
    lines: dict[Rule, Location] = {}
    initial: dict[int, int] = {}
    following: dict[tuple[int, int, int], int] = {}
    for line in section.lines:
        location, cells = Location(file, line.number), line.cells
        state, memory = states.find(line.state, location), _whole(line, "memory", location) or 0
        action, position = cells.get("action"), _whole(line, "choice", location)
        first, last = _whole(line, "step", location), _whole(line, "last_step", location)
        if last is None:
            last = FOR_EVER if first is None or "last_step" in cells else first
        if last < (first or 0):
            raise InputError(f"the last step {last} is before the step {first}", location)
        choice = choice_of(model, state, action, position, location)
        rule = Rule(state, choice, memory, first or 0, last, _probability(line, location))
        if rule in lines and rule.probability is not None and not line.updates:
            raise InputError(f"this repeats line {lines[rule].line}", location)
        lines.setdefault(rule, location)
        if cells.get("initial", "").lower() in ("true", "1"):
            initial[state] = memory
        for successor, text in line.updates:
            update = _whole(line._replace(cells={"next_memory": text}), "next_memory", location)
            if update is None:
                continue
            target = states.find(successor, location)
            if following.setdefault((state, memory, target), update) != update:
                raise InputError(
                    f"an earlier line gives another next_memory for the step from state "
                    f"{model.describe(state)} to {model.describe(target)}; it cannot depend on "
                    "the action or the number of steps",
                    location,
                )
    rules = Rules.checked(model, lines, lines.get)
    if rules.memory.any() and not following and not initial:
        cause = "the memory never changes; give each successor's primed variables and next_memory"
        raise InputError(cause, Location(file))
    return replace(rules, initial_memory=initial, next_memory=following)


class _States:
    """Finds a state by the values of its variables, or by its name."""

    def __init__(self, model: Model) -> None:
        valuations = model.valuations
        self._variables = [field.name for field in valuations.fields]
        columns = (valuations.column(field).tolist() for field in valuations.fields)
        values = list(zip(*columns, strict=True)) or [()]
        self._by_values: dict[tuple[object, ...], int] = {}
        for state, key in enumerate(values):
            self._by_values[key] = -1 if key in self._by_values else state
        self._by_name = {str(name): state for state, name in enumerate(model.state_names or ())}
        self._is_numbered = model.program is None and self._variables == ["s"]

    def find(self, cells: Mapping[str, str], location: Location) -> int:
        if self._is_numbered and cells.keys() == {"state"}:
            if cells["state"] in self._by_name:
                return self._by_name[cells["state"]]
            cells = {"s": cells["state"]}
        for name in cells:
            if name not in self._variables:
                raise InputError(unknown_column(name, self._variables), location)
        if len(cells) < len(self._variables):
            missing = ", ".join(name for name in self._variables if name not in cells)
            raise InputError(f"the policy gives no value for {missing}", location)
        state = self._by_values.get(tuple(_value(cells[name]) for name in self._variables))
        if state is None or state < 0:
            described = ", ".join(f"{name}={cells[name].lower()}" for name in self._variables)
            cause = "the model has no state" if state is None else "several states have the values"
            raise InputError(f"{cause} {described}", location)
        return state


def _value(text: str) -> int | None:
    match = re.fullmatch(r"([-+]?\d{1,30})([.,]0*)?", text)
    return int(match[1]) if match else _TRUTHS.get(text.lower())


def _whole(line: Line, column: str, location: Location) -> int | None:
    text = line.cells.get(column, "")
    value = _value(text)
    if text and (value is None or not 0 <= value < FOR_EVER):
        raise InputError(f"the {column} must be a whole number from 0, not {text}", location)
    return value


def _probability(line: Line, location: Location) -> Rational | None:
    text = line.cells.get("probability", "")
    match = _NUMBER.fullmatch(text.lower().replace(",", "."))
    if text and not match:
        raise InputError(f"the probability must be a number from 0 to 1, not {text}", location)
    if not match:
        return None
    whole, _, decimals = match[1].partition(".")
    divisor = 100 if match[3] == "%" else int(match[3][1:]) if match[3] else 1
    return mpq(int(whole + decimals), divisor) * mpq(10) ** (int(match[2] or 0) - len(decimals))
