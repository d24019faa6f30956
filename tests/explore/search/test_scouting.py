"""The search with a scout, against a plain breadth-first search."""

import numpy as np
import pytest

from imc_verify import jit
from imc_verify.errors import InputError
from imc_verify.explore import explore
from imc_verify.explore.search import batches, driver, scouting
from imc_verify.language import parse_program
from imc_verify.language.expression.tree import Source
from imc_verify.support import thresholds


def doubling(size, extra=""):
    """The states that wait double in number at each step."""
    return f"""mdp
module m
  v : [0..{size - 1}];
  [a] true -> (mod(v, 5)+1)/8 : (v'=mod(2*v+1, {size}))
    + 1-(mod(v, 5)+1)/8 : (v'=mod(2*v+2, {size}));
  [b] mod(v, 3)=0 -> (v'=mod(7*v, {size}));
  {extra}
endmodule
"""


def plain_search(size):
    order, numbers, successors, masses = [0], {0: 0}, [], []
    for v in order:
        moves = [(2 * v + 1, (v % 5 + 1) / 8), (2 * v + 2, 1 - (v % 5 + 1) / 8)]
        for target, mass in moves + [(7 * v, 1)] * (v % 3 == 0):
            if numbers.setdefault(target % size, len(order)) == len(order):
                order.append(target % size)
            successors.append(numbers[target % size])
            masses.append(mass)
    return order, successors, masses


def built(text, compiled=True):
    with jit.forced(compiled=compiled):
        return explore(parse_program(Source("m.prism", text), {}))


def assert_is_plain(model, size):
    order, successors, masses = plain_search(size)
    assert model.valuations.words[:, 0].tolist() == order
    assert model.rows.successor.tolist() == successors
    assert model.rows.lower.tolist() == masses


@pytest.fixture
def head_starts(monkeypatch):
    """Let the scout work until it is idle before each slice; list how many batches it makes."""
    made, rings = [], []

    def new_batches(size, width, ring, rest):
        rings.append(batches.new_batches(size, width, ring, scouting._decline))
        return rings[-1]

    def scout_first(size, lead, scout):
        scout()
        made.append(int(rings[-1].counts[batches._FILLED]))
        return lead(), None

    monkeypatch.setattr(thresholds, "THREADED_FROM", 0)
    monkeypatch.setattr(driver, "new_batches", new_batches)
    monkeypatch.setattr(scouting, "together", scout_first)
    return made


@pytest.mark.parametrize(("size", "compiled"), [(3001, False), (20_011, True)])
def test_scouted_batches_give_the_same_model(size, compiled, head_starts):
    assert_is_plain(built(doubling(size), compiled), size)
    assert sum(head_starts) > 0


def test_a_scout_on_its_own_thread_gives_the_same_model(monkeypatch):
    monkeypatch.setattr(thresholds, "THREADED_FROM", 0)
    assert_is_plain(built(doubling(200_003)), 200_003)


def test_the_first_fault_is_named_though_the_scout_meets_a_later_one(head_starts):
    size = 20_011
    order = plain_search(size)[0]
    for first in (2000, 3500, 5000, 9000):
        faulty = " | ".join(f"v={v}" for v in order[first : first + 2000 : 100])
        with pytest.raises(InputError, match=f"state v={order[first]}$"):
            built(doubling(size, f"[c] {faulty} -> (v'=v+{size});"))
    assert sum(head_starts) > 0


def test_the_search_expands_the_states_that_need_python(head_starts):
    size, huge = 20_011, 2**62
    guard = f"mod(v, 997)=0 & mod(v+{huge}, 3)=4"
    assert_is_plain(built(doubling(size, f"[c] {guard} -> true;")), size)
    assert sum(head_starts) > 0


def test_a_command_that_only_the_scout_takes_counts_as_irrational(head_starts):
    size = 20_011
    for v in plain_search(size)[0][2000:9000:500]:
        coin = f"[c] v={v} -> pow(0.5, 0.5) : true + 1-pow(0.5, 0.5) : (v'=0);"
        assert built(doubling(size, coin)).irrational()[0] == "a probability"
    assert sum(head_starts) > 0


def test_real_powers_of_the_state_get_no_scout(head_starts):
    coin = "[c] true -> pow(0.5, mod(v, 7)/3) : true + 1-pow(0.5, mod(v, 7)/3) : (v'=0);"
    model = built(doubling(20_011, coin))
    assert np.array_equal(np.sort(model.valuations.words[:, 0]), np.arange(20_011))
    assert not head_starts
