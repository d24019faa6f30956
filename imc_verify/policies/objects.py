"""Policies that are Python objects: arrays, mappings and functions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.errors import IN_USERS_CODE, InputError, suggestion
from imc_verify.model.frames import foreign
from imc_verify.model.model import Model
from imc_verify.model.names import SEVERAL, Lookup, is_number, labelled
from imc_verify.model.states import mistaken_states
from imc_verify.numeric.exact import Rational, decimal
from imc_verify.policies.choices import Choices
from imc_verify.policies.rules import FOR_EVER, Rule, Rules
from imc_verify.policies.schedule import Schedule


def rules_of_object(model: Model, policy: Any) -> Rules:
    """Return the rules of anything but a file or a witness that `check` takes as `policy`."""
    choices = Choices(model)
    with choices.explaining():
        return replace(_rules(choices, policy), warnings=choices.warnings)


def _rules(choices: Choices, policy: Any) -> Rules:
    model = choices.model
    if isinstance(policy, Schedule):
        return _rules_of_schedule(choices, policy)
    if callable(policy):
        return _checked(choices, _asked(model, policy))
    policy = _by_labels(model, policy)
    if isinstance(policy, Mapping):
        for message in mistaken_states({"the policy": policy}, model.state_names or ()):
            choices.doubt("state", message)
        names = Lookup(model.state_names or ())
        states = (_state(model, key, names) for key in policy)
        return _checked(choices, zip(states, policy.values(), strict=True))
    array = np.asarray(policy) if isinstance(policy, np.ndarray) else _array(policy)
    count, is_real = model.state_count, array.dtype.kind == "f"
    if array.ndim == 2 and array.dtype.kind in "iu" and array.shape[1] == count:
        return _rules_of_schedule(choices, Schedule.of_table(array), len(array))
    if array.ndim == 2 and is_real and len(array) == count:
        rows = ({place: p for place, p in enumerate(row) if p != 0} for row in array.tolist())
        return _checked(choices, enumerate(rows))
    if array.shape == (count,) and array.dtype.kind in "iu":
        return _rules_of_schedule(choices, Schedule.of_table(array[None]))
    if array.shape == (count,) and not is_real:
        return _checked(choices, enumerate(array.tolist()))
    raise InputError(
        f"a policy for {count} states must be {count} choices or action names, integers in shape "
        f"(steps, {count}), or probabilities in shape ({count}, choices); found "
        + (f"{array.dtype} in shape {array.shape}" if array.ndim else type(policy).__name__)
    )


def _by_labels(model: Model, policy: Any) -> Any:
    """Return a labelled table as a mapping by state, and anything else as it is."""
    table, actions = labelled(policy), set(model.action_names) - {""}
    frame = foreign(policy) if table is None else table
    headings = list(getattr(frame, "columns", ()))
    if "action" in {str(heading).lower() for heading in headings if heading not in actions}:
        raise InputError(
            "a table with a column of actions is read only from a CSV file; give its path, or a "
            "mapping from states to actions"
        )
    if table is not None:
        return table.to_dict("index") if table.ndim == 2 else table.to_dict()
    if actions.isdisjoint(headings):
        return policy
    rows = frame.rows(named=True)
    if headings[0] in actions or frame[:, 0].dtype.is_float():
        return dict(enumerate(rows))
    return {row.pop(headings[0]): row for row in rows}


def _by_action(model: Model, shares: Any) -> dict[Any, Any]:
    """Key a vector of probabilities by its labels if they can be actions, and else by position."""
    vector = labelled(shares)
    if vector is not None and vector.index.tolist() != list(range(len(vector))):
        if any(str(label) in model.action_names for label in vector.index):
            return {str(label): share for label, share in vector.items()}
        if all(map(is_number, vector.index)):
            return dict(vector.items())
    return dict(enumerate(shares))


def _array(items: Any) -> Any:
    """Numpy would turn a list of numbers and names into names alone, and refuse a ragged one."""
    boxed = np.array(items, object)
    return np.array(items) if all(isinstance(item, Real) for item in boxed.flat) else boxed


def _rules_of_schedule(choices: Choices, schedule: Schedule, horizon: int = FOR_EVER + 1) -> Rules:
    model = choices.model
    if schedule.shape[1] != model.state_count:
        raise InputError(
            f"the policy has {schedule.shape[1]} states, and the model {model.state_count}"
        )
    runs = schedule.runs(horizon - 1)
    state, first, last, number = (column[runs[3] != -1] for column in runs)
    return Rules(state, choices.of_integers(state, number), 0 * state, first, last)


def _asked(model: Model, agent: Callable[[Any], Any]) -> Iterator[tuple[int, Any]]:
    """Ask only where there is something to choose."""
    for state in np.flatnonzero(np.diff(model.rows.choice_start) > 1).tolist():
        try:
            answer = agent(model.state(state))
        except Exception as error:
            error.add_note(f"{IN_USERS_CODE}, for the state {model.describe(state)}")
            raise
        yield state, answer


def _state(model: Model, key: Any, names: Lookup) -> int:
    state = names.find(key)
    is_position = is_number(key) or (isinstance(key, bool) and state is None)
    if is_position and 0 <= key < model.state_count:
        return int(key)
    if state is None:
        hint = suggestion(str(key), map(str, model.state_names or ()))
        raise InputError(f"the policy names the state {key!r}, which the model does not have{hint}")
    if state == SEVERAL:
        raise InputError(f"the policy names the state {key!r}, but several are written so")
    return state


def _checked(choices: Choices, answers: Any) -> Rules:
    model = choices.model

    def rules() -> Iterator[Rule]:
        for state, answer in answers:
            if choices.is_idle(state):
                continue
            if isinstance(answer, list | tuple) or getattr(answer, "ndim", 0) == 1:
                answer = _by_action(model, answer)
            if isinstance(answer, Mapping):
                shares = {action: _probability(model, state, p) for action, p in answer.items()}
                if not any(shares.values()):
                    yield Rule(state, int(model.rows.choice_start[state]), probability=mpq(0))
                for action, share in shares.items():
                    if share:
                        yield Rule(state, _choice(choices, state, action), probability=share)
            elif answer is not None and answer != -1:
                yield Rule(state, _choice(choices, state, answer))

    return Rules.checked(model, rules(), lambda _: None)


def _choice(choices: Choices, state: int, action: Any) -> int:
    if isinstance(action, str):
        return choices.find(state, action, None)
    try:
        number = operator.index(action)
    except TypeError:
        cause = f"in state {choices.model.describe(state)} the policy gives {action!r}"
        raise InputError(f"{cause}; expected an action's name or a choice's number") from None
    return choices.of_integer(state, number)


def _probability(model: Model, state: int, given: Any) -> Rational:
    if isinstance(given, Fraction) and given >= 0:
        return mpq(given)
    try:
        if 0 <= float(given) < math.inf:
            return decimal(float(given))
    except (TypeError, ValueError):
        pass
    raise InputError(f"in state {model.describe(state)} the policy's probability is {given!r}")
