"""The functions that tell where paths go."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from imc_verify.api.arguments import as_model
from imc_verify.api.checks import check, with_target
from imc_verify.checking.checker import Checker
from imc_verify.checking.settings import Settings
from imc_verify.checking.strategies.induced import rules_for
from imc_verify.checking.strategies.policy import rules_of
from imc_verify.decisions.occupancy import distribution_of
from imc_verify.decisions.simulation import MOST_ROWS, Steady, earnings, simulated
from imc_verify.errors import InputError, ModelWarning, NotProvenError, UnsupportedError
from imc_verify.model.build.layout import groups_of
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask
from imc_verify.policies.rules import Rules
from imc_verify.results.occupancy import Distribution, Paths
from imc_verify.results.result import Witness

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def simulate(
    model: Model | Any,
    *,
    paths: int = 1,
    steps: int = 100,
    policy: Any = None,
    nature: str | Witness | Model = "centre",
    start: str | ArrayLike | None = None,
    until: str | ArrayLike | None = None,
    time: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> Paths:
    """Draw random paths, and return them as a table. Nothing in it is proven.

    Args:
        model: a Model, or a sparse model of stormpy.
        paths: how many.
        steps: the most steps, or jumps, of each.
        policy: as for `check`. Where it leaves the scheduler free, each choice is as likely.
        nature: `"centre"` takes a point inside each set, and `"random"` a random vertex, the same
            for all paths. A precise Model gives its own rows. A Witness gives its strategies of
            both sides, and so does the text of a query, which is checked under the `policy`. If
            that counts steps, its last moves hold from then on.
        start: the states in which paths start, each as likely; by default the initial ones. It is
            given as the target of `hitting_probability` is.
        until: likewise, the states in which paths end.
        time: for a `ctmc`, when paths end.
        seed: makes the paths the same in each call.

    Raises:
        InputError: an argument is wrong, or the table could have more than 100,000,000 rows.
    """
    model = as_model(model)
    model.require_whole("a simulation")
    for name, number, least in (("paths", paths, 1), ("steps", steps, 0)):
        if not isinstance(number, Integral) or number < least:
            raise InputError(f"{name} must be a whole number from {least}, not {number!r}")
    if time is not None and not (model.kind == "ctmc" and isinstance(time, Real) and time >= 0):
        raise InputError(f"time must be a number from 0, and needs a ctmc; found {time!r}")
    if paths * (1 if until is not None or time is not None else steps + 1) > MOST_ROWS:
        raise InputError(f"the table would have more than the limit of {MOST_ROWS:,} rows")
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"the seed must be a whole number from 0, not {seed!r}") from None
    rules, chosen = _players(model, policy, nature, random)
    starts = random.choice(np.flatnonzero(_starts(model, start)), paths)
    ends = np.zeros(model.state_count, np.bool_) if until is None else _states(model, until)
    limits = int(steps), math.inf if time is None else float(time), ends
    return _table(model, simulated(model, rules, chosen, starts, limits, random))


def distribution(
    model: Model | Any, *, start: str | ArrayLike | None = None, precision: float | None = None
) -> Distribution:
    """Return the long-run probability and the expected visits of every state of a precise chain.

    Args:
        model: a precise chain, in discrete or continuous time. `Model.under` makes one of an MDP.
        start: as for `simulate`.
        precision: how far apart the bounds of a proven value may be; by default 1e-6.

    Raises:
        InputError: the model has choices or intervals.
    """
    model = as_model(model)
    model.require_whole("a distribution")
    return distribution_of(model, _starts(model, start), Settings.of(precision=precision).precision)


def _states(model: Model, states: str | ArrayLike) -> Mask:
    labelled, condition = with_target(model, states)
    return Checker(labelled, Settings()).satisfying(condition)


def _starts(model: Model, start: str | ArrayLike | None) -> Mask:
    if start is None:
        return np.isin(np.arange(model.state_count), model.initial_states)
    if not (states := _states(model, start)).any():
        raise InputError("there is no state to start in")
    return states


def _players(
    model: Model, policy: Any, nature: Any, random: np.random.Generator
) -> tuple[Rules | None, Steady | Witness]:
    if isinstance(nature, str) and "[" in nature:
        result = check(model, nature, policy=policy, witness=True, all_states=False)
        if result.witness is None and result.shortfall:
            raise NotProvenError(result.shortfall)
        if result.witness is None:
            raise InputError("the query for nature has no one witness; give it a direction")
        policy, nature = None, result.witness
    if isinstance(nature, Witness):
        if policy is not None and policy is not nature:
            raise InputError(
                "a witness has a policy of its own; give nature as the text of a query"
            )
        return None if model.kind == "ctmc" else rules_of(model, nature), nature
    rules, messages = (
        (None, list[str]()) if policy is None else rules_for(model, policy, model.constants)
    )
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=3)
    if isinstance(nature, Model):
        return rules, Steady.of_model(model, nature)
    if not (isinstance(nature, str) and nature in ("centre", "center", "random")):
        expected = '"centre", "random", a precise model, a witness or the text of a query'
        raise InputError(f"nature must be {expected}, not {nature!r:.60}")
    if nature == "random" and model.kind == "dtmc" and model.choice_count > model.state_count:
        first = model.rows.choice_start
        rules = rules_of(model, random.integers(0, np.diff(first)))
    return rules, Steady.named(model, "random" if nature == "random" else "centre", random)


def _table(model: Model, record: dict[str, Any]) -> Paths:
    states, entries = record["state"], record["entry"]
    table = Paths(path=record["path"], step=record["step"])
    if model.kind == "ctmc":
        table["time"] = record["time"]
    table["state"] = states if model.state_names is None else _objects(model.state_names)[states]
    actions = np.zeros(model.choice_count, np.int32) if model.actions is None else model.actions
    taken = _objects(model.action_names)[actions[groups_of(model.rows.entry_start)[entries]]]
    own = {"action": np.where(entries < 0, np.array(None), taken)}

    def add(kind: str, name: str, column: Any) -> None:
        table[f"{kind}.{name}" if name in table or name in own else name] = column

    if model.program is not None or len(model.valuations.fields) > 1:
        for field in model.valuations.fields:
            add("variable", field.name, model.valuations.column(field)[states])
    table.update(own)
    for name in model.rewards:
        try:
            add("reward", name, earnings(model, name, record))
        except UnsupportedError as error:
            warnings.warn(f"a column is left out: {error}", ModelWarning, stacklevel=3)
    return table


def _objects(items: Sequence[object]) -> Any:
    return np.fromiter(items, object, len(items))
