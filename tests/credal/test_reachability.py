"""The three notions of reachability, against their definitions in rationals."""

import random
from fractions import Fraction

import building
import numpy as np
import oracle
import pytest
import samples

import imc_verify
from imc_verify import credal
from imc_verify.jit import forced
from imc_verify.solve.graph.fixed_time import forced_into

NOTIONS = (credal.upper_reaching, credal.lower_reaching, credal.lower_reaching_at_fixed_time)


class Hull:
    def __init__(self, rows, count):
        points = [point for row in rows for point in oracle.vertices(row)]
        self.points = np.array([[point.get(y, 0) for y in range(count)] for point in points], float)
        self.questions = 0

    def minimiser(self, values):
        self.questions += 1
        return self.points[np.argmin(self.points @ values)]


def by_definition(model, goal):
    """Upper reachability, (LR1) and (LR3), from the operators on indicator vectors."""

    def positive(states, maximise):
        indicator = [int(state in states) for state in range(len(model))]
        values = oracle.step(model, indicator, maximise, maximise)
        return {state for state, value in enumerate(values) if value > 0}

    upper, lower, supports = set(goal), set(goal), [set(goal)]
    for _ in model:
        upper |= positive(upper, True)
        lower |= positive(lower, False)
    while (following := positive(supports[-1], False)) not in supports:
        supports.append(following)
    return [upper, lower, set().union(*supports)]


def found(chain, goal):
    return [set(np.flatnonzero(notion(chain, goal))) for notion in NOTIONS]


def random_cases(count, **options):
    for rng in map(random.Random, range(count)):
        model, goal = samples.random_model(rng, **options), rng.sample(range(5), rng.randint(1, 2))
        yield model, goal, by_definition(model, goal)


def test_row_sets_match_the_definitions():
    strict = np.zeros(2, int)
    for model, goal, expected in random_cases(80):
        assert found([Hull(rows, len(model)) for rows in model], goal) == expected
        strict += expected[0] > expected[1], expected[1] > expected[2]
    assert strict.all()


@pytest.mark.parametrize("choices", [1, 2])
def test_models_match_the_definitions_whatever_the_numbers(choices):
    for model, goal, expected in random_cases(60, choices=choices, numbers=samples.NASTY):
        assert found(building.build(model), goal) == expected


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("missing", [0, Fraction(1, 10**30)])
def test_a_model_decides_sums_exactly(missing, compiled):
    upper = np.zeros((5, 5), object)
    upper[0, 1:], upper[1:, 2] = [1, Fraction(7, 10) - missing, 0.2, 0.1], 1
    upper[3:] = [0, 1, 0, 0, 0], [0, 0, 1, 0, 0]
    model = imc_verify.from_intervals(np.zeros((5, 5)), upper, labels={"goal": [1]})
    goal, everywhere = np.arange(5) == 1, np.ones(5, bool)
    with forced(compiled=compiled):
        assert forced_into(model, everywhere, goal)[0] == (missing > 0)
    assert credal.lower_reaching_at_fixed_time(model, "goal")[0] == (missing > 0)


def cycles(lengths):
    """State 0 picks a cycle; each has one target, one step short of a full turn."""
    edges = np.zeros((1 + sum(lengths),) * 2)
    firsts = np.cumsum([1, *lengths[:-1]])
    for first, length in zip(firsts, lengths, strict=True):
        edges[0, first] = 1
        edges[first + np.arange(length), first + (np.arange(length) + 1) % length] = 1
    return imc_verify.from_intervals(0 * edges, edges), firsts + np.array(lengths) - 1


def test_the_first_certain_time_can_far_exceed_the_number_of_states():
    model, goal = cycles([2, 3, 5, 7])
    assert credal.lower_reaching_at_fixed_time(model, goal, max_steps=210).all()
    with pytest.raises(imc_verify.NotProvenError, match=r"1 of the states .* after 209 steps"):
        credal.lower_reaching_at_fixed_time(model, goal, max_steps=209)


def test_a_long_period_without_a_certain_time_ends():
    model, goal = cycles([2, 3, 4, 5, 7])
    goal[0] -= 1
    assert np.flatnonzero(~credal.lower_reaching_at_fixed_time(model, goal)).tolist() == [0]


@pytest.mark.parametrize("notion", NOTIONS)
def test_a_long_line_takes_few_questions_a_state(notion):
    count, half = 100, Fraction(1, 2)
    model = [[{x: (0, half), x + 1: (half, 1)}] for x in range(count - 1)] + [[{count - 1: (1, 1)}]]
    rows = [Hull(choices, count) for choices in model]
    assert notion(rows, count - 1).all()
    assert max(row.questions for row in rows) <= 5
