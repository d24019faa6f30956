"""Policies of every kind for the tiny models: random ones, and those that witnesses stand for."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from gmpy2 import mpq
from tiny_models import COUNT

TRAITS = ("randomised", "by step", "with memory", "partial")
POLICY_KINDS = [kind for size in range(5) for kind in itertools.combinations(TRAITS, size)]


@dataclass(frozen=True, eq=False)
class TinyPolicy:
    rules: dict = field(default_factory=dict)
    """By state, memory and step, the probability of each choice. Elsewhere it is free."""
    last: int = 0
    """The rules of this step hold for ever."""
    initial: dict | None = None
    """By state, if there is memory. The memory None stands for having left the policy."""
    updates: dict = field(default_factory=dict)
    """By state, memory and successor."""

    @property
    def is_randomised(self):
        return any(len(shares) > 1 for shares in self.rules.values())

    def first_memory(self, state):
        return 0 if self.initial is None else self._known(state, self.initial.get(state, 0))

    def next_memory(self, state, memory, successor):
        if self.initial is None:
            return 0
        return self._known(successor, self.updates.get((state, memory, successor), memory))

    def _known(self, state, memory):
        has_rule = any((state, memory, step) in self.rules for step in range(self.last + 1))
        return memory if has_rule else None


FREE = TinyPolicy()


def random_policy(rng, tiny, kind):
    memories = [0, 3] if "with memory" in kind else [0]
    last, rules = rng.randint(1, 3) * ("by step" in kind), {}
    for x, memory, step in itertools.product(range(COUNT), memories, range(last + 1)):
        choices = rng.sample(range(len(tiny.points[x])), len(tiny.points[x]))
        share = rng.choice([1, mpq(1, 4), mpq(1, 2)]) if "randomised" in kind else 1
        if "partial" not in kind or not rules or rng.random() < 0.6:
            is_drawn = share < 1 and len(choices) > 1
            shares = [share, 1 - share] if is_drawn else [1]
            rules[x, memory, step] = dict(zip(choices, shares, strict=False))
    if "with memory" not in kind:
        return TinyPolicy(rules, last)
    pairs = sorted({key[:2] for key in rules})
    initial = dict(rng.sample(pairs, len(pairs) // 2))
    updates = {(*pair, y): rng.choice(memories) for pair in pairs for y in range(COUNT)}
    return TinyPolicy(rules, last, initial, updates)


def as_given(policy, model, folder):
    """Return what `check` takes as the policy, for any model whose states copy the tiny one's."""
    origins = [model.state(state)["s"] % COUNT for state in range(model.state_count)]
    if policy.initial is None and not policy.last:
        shares = [policy.rules.get((x, 0, 0)) for x in origins]
        return [each and {c: float(p) for c, p in each.items()} for each in shares]
    lines = ["s,choice,probability,step,last_step,memory,initial,s',next_memory"]
    ends = model.rows.entry_start[model.rows.choice_start]
    for (x, memory, step), shares in policy.rules.items():
        is_initial = policy.initial is not None and policy.initial.get(x) == memory
        when = f"{step},{step if step < policy.last else ''},{memory},{is_initial}"
        for state in np.flatnonzero(np.array(origins) == x).tolist():
            updates = [","]
            if policy.initial is not None:
                successors = set(model.rows.successor[ends[state] : ends[state + 1]].tolist())
                updates = [
                    f"{model.state(y)['s']},{policy.updates[x, memory, origins[y]]}"
                    for y in successors
                ]
            head = model.state(state)["s"]
            lines += [f"{head},{c},{p},{when},{to}" for c, p in shares.items() for to in updates]
    (folder / "policy.csv").write_text("\n".join(lines))
    return folder / "policy.csv"


def of_witness(witness):
    """Return the policy that a witness stands for, on a model with the tiny one's own states."""
    table, memory = np.atleast_2d(np.asarray(witness.scheduler)).tolist(), witness.memory
    nodes = [(x, 0) for x in range(len(table[0]))]
    if memory is not None:
        nodes = list(zip(memory.states.tolist(), memory.memories.tolist(), strict=True))
        assert len(set(nodes)) == len(nodes)
    rules = {
        (*node, step): {choice: 1}
        for step, row in enumerate(table)
        for node, choice in zip(nodes, row, strict=True)
    }
    if memory is None:
        return TinyPolicy(rules, len(table) - 1)
    edges = zip(*memory.successors.nonzero(), strict=True)
    updates = {(*nodes[source], nodes[target][0]): nodes[target][1] for source, target in edges}
    assert len(updates) == memory.successors.nnz, "some step has two next memories"
    return TinyPolicy(rules, len(table) - 1, dict(nodes[node] for node in memory.initial), updates)
