"""The reductions, in the order in which they are tried on a question and on each inner one.

A policy's memory and fixed choices come first, since they make all later models smaller. Its draws
and its changes by step come after the products. A question carries them along until then, so an
automaton, a discount or a shift never sees a step that was split in two.
"""

from __future__ import annotations

from imc_verify.reduce.automaton import automaton_product
from imc_verify.reduce.bounds import reward_levels
from imc_verify.reduce.conditions import conditioning
from imc_verify.reduce.continuous.time import continuous_time
from imc_verify.reduce.games import fixed_players
from imc_verify.reduce.policy.choices import fixed_choices
from imc_verify.reduce.policy.draws import random_choices
from imc_verify.reduce.policy.memory import policy_memory
from imc_verify.reduce.policy.stages import policy_stages
from imc_verify.reduce.policy.unrolling import counted_steps
from imc_verify.reduce.rewards.idling import stopping
from imc_verify.reduce.rewards.intermediate import intermediate_states
from imc_verify.reduce.rewards.missed_target import missed_target
from imc_verify.reduce.rewards.plain import plain_rewards
from imc_verify.reduce.rewards.shift import shifted_rewards
from imc_verify.reduce.rewards.totals import signed_totals
from imc_verify.reduce.shares import share_of_steps
from imc_verify.reduce.some_path import accepted_cycles
from imc_verify.solve.questions.solver import Reducer, Solver

REDUCTIONS: tuple[Reducer, ...] = (
    continuous_time,
    missed_target,
    policy_memory,
    fixed_choices,
    automaton_product,
    share_of_steps,
    counted_steps,
    shifted_rewards,
    intermediate_states,
    plain_rewards,
    random_choices,
    conditioning,
    reward_levels,
    policy_stages,
    signed_totals,
    stopping,
    fixed_players,
    accepted_cycles,
)


def new_solver(*, is_swept: bool = False) -> Solver:
    """Return a solver for every question."""
    return Solver(REDUCTIONS, is_swept=is_swept)
