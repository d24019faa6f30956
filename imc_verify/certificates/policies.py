"""A policy as a certificate holds it."""

from __future__ import annotations

from typing import Any

import numpy as np

from imc_verify.certificates.queries import number_text
from imc_verify.model.model import Model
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
