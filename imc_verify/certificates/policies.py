"""A policy as a certificate holds it, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from gmpy2 import mpq

from imc_verify.certificates import standalone
from imc_verify.certificates.queries import number_text
from imc_verify.model.model import Model
from imc_verify.numeric.exact_arrays import ExactArray
from imc_verify.policies.rules import FOR_EVER, Rules


def policy_json(rules: Rules, model: Model) -> dict[str, Any]:
    """Return the `policy` of a claim."""
    shares = ["1"] * len(rules.state)
    if rules.probability is not None:
        distinct, index = rules.probability.distinct()
        shares = np.array(list(map(number_text, distinct)), object)[index].tolist()
    position = rules.choice - model.rows.choice_start[rules.state]
    last = [None if step >= FOR_EVER else step for step in rules.last_step.tolist()]
    columns = (
        column.tolist() for column in (rules.state, rules.memory, position, rules.first_step)
    )
    policy: dict[str, Any] = {"rules": list(map(list, zip(*columns, last, shares, strict=True)))}
    if rules.has_memory:
        policy["initial"] = list(map(list, rules.initial_memory.items()))
        policy["updates"] = [[*step, memory] for step, memory in rules.next_memory.items()]
    return policy


def rules_of(policy: standalone.Policy, model: Model) -> Rules:
    """Return a policy that the checker has read."""
    listed = [(*pair, rule) for pair, rules in policy.rules.items() for rule in rules]
    columns = [
        (state, model.rows.choice_start[state] + rule.position, memory, rule.first, rule.last)
        for state, memory, rule in listed
    ]
    capped = [[min(cell, FOR_EVER) for cell in row] for row in columns]
    state, choice, memory, first, last = np.array(capped, np.int64).reshape(-1, 5).T
    shares = [mpq(rule.probability) for _, _, rule in listed]
    probability = ExactArray.of_rationals(shares) if set(shares) - {1} else None
    return Rules(state, choice, memory, first, last, probability, policy.initial, policy.updates)
