"""The witness of a query, which a result holds only on request."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from imc_verify.checking.strategies.policy import rules_of
from imc_verify.model.model import Model
from imc_verify.model.transform.policy import with_choices
from imc_verify.numeric.arrays import Indices, Longs
from imc_verify.numeric.enclosure import require_enclosure
from imc_verify.policies.choices import choice_numbers
from imc_verify.policies.gaps import reachable
from imc_verify.policies.schedule import Schedule
from imc_verify.reduce.strategies import with_successors_by_node
from imc_verify.results.rates import Rates
from imc_verify.results.result import Memory, Result, Witness
from imc_verify.solve.budget import Budget, OverBudgetError
from imc_verify.solve.questions.strategy import NoStrategyError, Strategy
from imc_verify.uncertainty.rows import Pattern


def with_witness(
    result: Result, find: Callable[[], Strategy], model: Model, maximises: bool, budget: Budget
) -> Result:
    """Add the strategies that attain a query, or say why there are none."""
    try:
        strategy = with_successors_by_node(find(), budget)
    except OverBudgetError:
        reason = f"no witness: none was proven to attain the value in every state within {budget}"
        return replace(result, shortfall=result.shortfall or reason)
    except NoStrategyError as error:
        return replace(result, shortfall=result.shortfall or f"no witness: {error}")
    witness = witness_of(strategy, model, maximises)
    if witness.guarantee is not None and result.bounds is not None:
        # No scheduler does better than the optimum.
        ends = (witness.guarantee, result.bounds[1]), (result.bounds[0], witness.guarantee)
        require_enclosure(*ends[0 if maximises else 1])
    return replace(result, witness=witness, notes=(*result.notes, *strategy.notes))


def witness_of(strategy: Strategy, model: Model, maximises: bool) -> Witness:
    """Return a strategy as users see it. Its guarantee is the side that the scheduler keeps."""
    position, nodes = strategy.position, strategy.nodes
    states = np.arange(model.state_count) if nodes is None else nodes.states
    first = model.rows.choice_start[states]
    sure = strategy.guarantee.low if maximises else strategy.guarantee.high
    initially = float((np.min if maximises else np.max)(sure[model.initial_states]))
    memory = nodes and Memory(*nodes)
    if isinstance(position, Schedule):
        node, _, _, place = position.runs(0)
        by_step = position.with_items(_names(model, first[node] + place))
        matrices = strategy.matrices or None
        numbers = position.with_items(choice_numbers(model, states[node], place))
        return Witness(numbers, by_step, None, initially, sure, matrices, maximises, memory)
    matrix = strategy.matrices[0] if strategy.matrices else None
    if (chosen := strategy.rates) is not None:
        names = np.array(model.action_names or [""], object)[chosen.action]
        rates, unnamed = Rates(*chosen._replace(action=names)), ("",) * len(position)
        return Witness(position, unnamed, matrix, initially, sure, None, maximises, memory, rates)
    actions = tuple(_names(model, first + position).tolist())
    scheduler = choice_numbers(model, states, position)
    return Witness(scheduler, actions, matrix, initially, sure, None, maximises, memory)


def with_reach(result: Result, model: Model) -> Result:
    """Mark in each witness the nodes that paths from the initial states can reach under it."""
    ends = result.ends and (with_reach(result.ends[0], model), with_reach(result.ends[1], model))
    if (witness := result.witness) is None:
        return replace(result, ends=ends)
    if memory := witness.memory:
        starts = [start for _, start in memory.draws] or [memory.initial]
        count, edges = len(memory.states), memory.successors
        graph = Pattern(np.arange(count + 1, dtype=np.int32), edges.indptr, edges.indices)
        reached = reachable(graph, np.array(starts)[:, model.initial_states].ravel())
    elif model.kind == "mdp":
        graph = with_choices(model, rules_of(model, witness).choice).pattern
        reached = reachable(graph, model.initial_states)
    else:
        reached = reachable(model.rows, model.initial_states)
    return replace(result, ends=ends, witness=replace(witness, reached=reached))


def _names(model: Model, choices: Indices | Longs) -> Any:
    if model.actions is None:
        return np.full(len(choices), "", object)
    return np.array(model.action_names, object)[model.actions[choices]]
