"""Automata are compared by language, against running both on every short lasso."""

import itertools
import random

from imc_verify.certificates.equivalence import are_equivalent
from imc_verify.certificates.standalone import Automaton, Problem

WORDS = [word for size in range(5) for word in itertools.product((0, 1), repeat=size)]


def random_automaton(rng):
    def moves():
        return rng.choices([0, 1, 2, 2, 2, 2, 3, 3, 3, 3], k=2)

    return Automaton([0, 1], moves(), [moves() for _ in range(4)], rng.choices(range(4), k=4))


def accepts(automaton, prefix, loop):
    state, seen = automaton.first[prefix[0]], []
    for letter in prefix[1:] + loop * 6:
        state = state if state < 2 else automaton.moves[state][letter]
        seen.append(state if state < 2 else automaton.priorities[state])
    return min(seen[-2 * len(loop) :]) % 2 == 0


def test_random_automata():
    rng, plain, alike = random.Random(0), Problem(False, False, [], [], None, 1), 0
    lassos = list(itertools.product(WORDS[1:15], WORDS[1:]))
    for _ in range(150):
        one = random_automaton(rng)
        part = rng.choice(["first", "moves", "priorities", "priorities"])
        other = one._replace(**{part: getattr(random_automaton(rng), part)})
        expected = all(accepts(one, *lasso) == accepts(other, *lasso) for lasso in lassos)
        problems = (plain._replace(automaton=automaton) for automaton in (one, other))
        assert are_equivalent(*problems, len) == expected, (one, other)
        alike += expected
    assert 20 < alike < 130
