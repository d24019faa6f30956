"""Match the lines of a policy file with the states and choices of a model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache

from gmpy2 import mpq

from imc_verify.errors import InputError, Location, suggestion
from imc_verify.model.model import Model
from imc_verify.model.names import SEVERAL, Lookup, integer_in
from imc_verify.numeric.exact import Rational
from imc_verify.policies.choices import Choices
from imc_verify.policies.columns import NAME, ignored_numbers, variables_by_heading
from imc_verify.policies.files import Line, Section, begins_like_comment
from imc_verify.policies.rules import FOR_EVER, Rule, Rules
from imc_verify.uncertainty.normalise import FEASIBILITY_TOLERANCE

_TRUTHS = {"true": 1, "false": 0}
_NUMBER = re.compile(
    r"(\d{1,400}(?:\.\d{0,400})?|\.\d{1,400})(?:e([-+]?\d{1,3}))?\s*(%|/\s*[1-9]\d{0,400})?"
)


def rules_of_section(model: Model, section: Section, file: str) -> Rules:
    """Return the rules. An unknown state or a disabled action is an error at its line."""
    choices = Choices(model)
    with choices.explaining():
        return replace(_rules(choices, section, file), warnings=choices.warnings)


def _rules(choices: Choices, section: Section, file: str) -> Rules:
    model, states = choices.model, _States(choices, section.is_witness)
    lines: dict[Rule, Location] = {}
    initial: dict[int, int] = {}
    draws: dict[int, dict[int, Rational]] = {}
    places: dict[int, Location] = {}
    following: dict[tuple[int, int, int], int] = {}
    for line in section.lines:
        location, cells = Location(file, line.number), line.cells
        if line.comment and states.is_comment(line, location):
            continue
        state = states.find(line.state, location, cells)
        memory, position, first, last = (
            _whole(choices, location, column, cells.get(column, ""))
            for column in ("memory", "choice", "step", "last_step")
        )
        memory, action = memory or 0, cells.get("action")
        if last is None:
            last = FOR_EVER if first is None or "last_step" in cells else first
        if last < (first or 0):
            raise InputError(f"the last step {last} is before the step {first}", location)
        choice = choices.find(state, action, position, location)
        rule = Rule(state, choice, memory, first or 0, last, _probability(line, location))
        if choices.is_idle(state):
            rule = rule._replace(probability=None)
        if rule in lines and rule.probability is not None and not line.updates:
            raise InputError(f"this repeats line {lines[rule].line}", location)
        lines.setdefault(rule, location)
        if share := _initial_share(choices, cells.get("initial", ""), location):
            initial[state] = memory
            draws.setdefault(state, {})[memory], places[state] = share, location
        for successor, text in line.updates:
            update = _whole(choices, location, "next_memory", text)
            if update is None:
                continue
            target = states.find(successor, location, cells)
            if following.setdefault((state, memory, target), update) != update:
                raise InputError(
                    f"an earlier line gives another next_memory for the step from state "
                    f"{model.describe(state)} to {model.describe(target)}; it cannot depend on "
                    "the action or the number of steps",
                    location,
                )
    if section.lines and not lines:
        raise InputError("the policy is empty", Location(file))
    rules = Rules.checked(model, lines, lines.get)
    if rules.memory.any() and not following and not initial:
        cause = "the memory never changes; give each successor's primed variables and next_memory"
        raise InputError(cause, Location(file))
    draws = {state: own for state, own in draws.items() if min(own.values()) < 1}
    for state, own in draws.items():
        if abs((total := sum(own.values())) - 1) > FEASIBILITY_TOLERANCE:
            cause = f"the initial probabilities of state {model.describe(state)} sum to"
            raise InputError(f"{cause} {float(total):.12g}, not 1", places[state])
        own.update({memory: share / total for memory, share in own.items()})
    return replace(rules, initial_memory=initial, next_memory=following, initial_draws=draws)


def _initial_share(choices: Choices, text: str, location: Location) -> Rational:
    share = _value(choices, text, location) if text else 0
    share = _number(text) if share is None else share
    if share is None or not 0 <= share <= 1:
        raise InputError(f"initial must be true, false or a probability, not {text}", location)
    return share


class _States:
    """Finds a state by the values of its variables, or by its name."""

    def __init__(self, choices: Choices, is_witness: bool) -> None:
        self._choices, self._is_witness, model = choices, is_witness, choices.model
        valuations, self._names = model.valuations, model.state_names or ()
        self._variables = [field.name for field in valuations.fields]
        columns = (valuations.column(field).tolist() for field in valuations.fields)
        values = list(zip(*columns, strict=True)) or [()]
        self._by_values: dict[tuple[object, ...], int] = {}
        for state, key in enumerate(values):
            self._by_values[key] = SEVERAL if key in self._by_values else state
        self._by_name = Lookup(self._names)
        self._is_numbered = model.program is None and self._variables == ["s"]
        self._known: dict[tuple[str, ...], dict[str, str]] = {}

    def find(self, cells: Mapping[str, str], location: Location, options: Mapping[str, str]) -> int:
        """Return the state of a line's cells, among which some may be extra."""
        meanings = self._meanings(cells, location)
        if len(meanings) < len(cells):
            extra = {heading: cell for heading, cell in cells.items() if heading not in meanings}
            for heading, message in ignored_numbers(extra, options, location).items():
                self._choices.doubt(f"column {heading}", message, Location(location.file))
        values = {variable: cells[heading] for heading, variable in meanings.items()}
        if NAME in values:
            name = values.pop(NAME)
            state = self._named(name, location)
            if values and state != self._with_values(values, location):
                raise InputError(f"the state {name} does not have s={values['s']}", location)
            return state
        state = self._with_values(values, location)
        may_mislead = self._is_numbered and not self._is_witness
        if may_mislead and self._by_integer.get(state, state) != state:
            self._doubt_position(state, "head the column `state` to give names", location)
        return state

    def is_comment(self, line: Line, location: Location) -> bool:
        """Whether a line that begins like a comment is one, and does not begin with a name."""
        assert line.comment is not None
        (heading, text), actions = line.comment, self._choices.model.action_names
        meaning = self._meanings(line.state, location).get(heading)
        if meaning == NAME and self._by_name.find_text(text) is not None:
            return False
        if heading.lower() == "action" and Lookup(actions).find(text) is not None:
            return False
        is_extra = meaning is None and (not heading or heading in line.state)
        action = line.cells.get("action") or line.cells.get("choice")
        is_rule = action and (action in actions or action.isdecimal())
        if is_rule and (is_extra or (meaning == NAME and self._has_marked_names)):
            message = f"the line begins with {text}, and is taken for a comment"
            self._choices.doubt("comment", message, location)
        return True

    @cached_property
    def _has_marked_names(self) -> bool:
        return any(begins_like_comment(str(name)) for name in self._names)

    @cached_property
    def _by_integer(self) -> dict[int | None, int]:
        return {integer_in(name): state for state, name in enumerate(self._names)}

    def _meanings(self, cells: Mapping[str, str], location: Location) -> dict[str, str]:
        if (headings := tuple(cells)) not in self._known:
            model = self._variables, self._is_numbered
            self._known[headings] = variables_by_heading(headings, *model, location)
        return self._known[headings]

    def _named(self, text: str, location: Location) -> int:
        state = self._by_name.find_text(text)
        number = _value(self._choices, text, location) if state is None else None
        if state == SEVERAL:
            raise InputError(f"several states are written {text}; give their numbers s", location)
        if number is not None:
            # A spreadsheet may have made 2.0 of the name 2, or TRUE of True.
            state = self._by_integer.get(number, self._by_name.find(number))
        if state is None and number is None and self._names:
            hint = suggestion(text, map(str, self._names))
            raise InputError(f"the model has no state {text or 'without a name'}{hint}", location)
        if state is None:
            state = self._with_values({"s": text}, location)
            if self._names and integer_in(self._names[state]) not in (None, state):
                self._doubt_position(state, f"no state is named {text}", location)
        return state

    def _doubt_position(self, state: int, advice: str, location: Location) -> None:
        message = (
            f"{state} is taken for a position in state_names, and so for the state named "
            f"{self._names[state]!r}; {advice}"
        )
        self._choices.doubt("state", message, location)

    def _with_values(self, values: Mapping[str, str], location: Location) -> int:
        key = tuple(_value(self._choices, values[name], location) for name in self._variables)
        state = self._by_values.get(key)
        if state is None or state == SEVERAL:
            described = ", ".join(f"{name}={values[name].lower()}" for name in self._variables)
            cause = "the model has no state" if state is None else "several states have the values"
            raise InputError(f"{cause} {described}", location)
        return state


def _value(choices: Choices, text: str, location: Location) -> int | None:
    return _TRUTHS.get(text.lower(), choices.integer(text, location))


def _whole(choices: Choices, location: Location, column: str, text: str) -> int | None:
    value = _value(choices, text, location) if text else None
    if text and (value is None or not 0 <= value < FOR_EVER):
        raise InputError(f"the {column} must be a whole number from 0, not {text}", location)
    return value


def _probability(line: Line, location: Location) -> Rational | None:
    text = line.cells.get("probability", "")
    if (number := _number(text)) is None and text:
        raise InputError(f"the probability must be a number from 0 to 1, not {text}", location)
    return number


@lru_cache(16)
def _number(text: str) -> Rational | None:
    if not (match := _NUMBER.fullmatch(text.lower().replace(",", "."))):
        return None
    whole, _, decimals = match[1].partition(".")
    divisor = 100 if match[3] == "%" else int(match[3][1:]) if match[3] else 1
    return mpq(int(whole + decimals), divisor) * mpq(10) ** (int(match[2] or 0) - len(decimals))
