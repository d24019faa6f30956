"""The product against a search with dictionaries, and the room that it takes."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import imc_verify
from imc_verify.jit import forced
from imc_verify.model.transform.product import Reading, product
from imc_verify.support import thresholds


def random_reading(rng, states, letters, memories):
    sizes = (letters, states), (memories, letters), (memories, memories * letters)
    return Reading(*(rng.integers(limit, size=size, dtype=np.int32) for limit, size in sizes))


def rows_of(pattern, state):
    choices = range(*pattern.choice_start[state : state + 2])
    return [pattern.successor[slice(*pattern.entry_start[c : c + 2])].tolist() for c in choices]


def by_definition(model, reading, sources, stops_below):
    """Return the rows of each node."""
    moves, found = reading.moves.reshape(-1, len(reading.first)), {}
    waiting = [(state, reading.first[reading.letter[state]]) for state in np.flatnonzero(sources)]
    while waiting:
        state, memory = node = waiting.pop()
        if node not in found:
            rows = rows_of(model.rows, state)
            rows = [[(to, moves[memory, reading.letter[to]]) for to in row] for row in rows]
            found[node] = [[node]] if memory < stops_below else rows
            waiting += [following for row in found[node] for following in row]
    return found


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("is_cramped", [False, True])
def test_random_products(monkeypatch, compiled, is_cramped):
    if is_cramped:
        monkeypatch.setattr(thresholds, "PRODUCT_SPARE", 0)
        monkeypatch.setattr(thresholds, "PRODUCT_ENTRIES_AT_ONCE", 3)
    rng, largest = np.random.default_rng(0), 0
    for _ in range(25):
        count = int(rng.integers(1, 12))
        upper = (rng.random((count, 2, count)) < 0.3) | np.eye(count, dtype=bool)[:, None]
        upper = upper.reshape(-1, count).astype(float)
        model = imc_verify.from_intervals(0 * upper, upper, choices_per_state=2)
        reading = random_reading(rng, count, 3, int(rng.integers(1, 300)))
        sources, stops_below = rng.random(count) < 0.5, int(rng.integers(3))
        sources[0] = True
        with forced(compiled=compiled):
            built = product(model, reading, sources, stops_below, lambda: None)
        nodes = list(zip(built.derived.states.tolist(), built.memories.tolist(), strict=True))
        found = {
            node: [[nodes[to] for to in row] for row in rows_of(built.derived.pattern, number)]
            for number, node in enumerate(nodes)
        }
        assert found == by_definition(model, reading, sources, stops_below)
        assert len(found) == len(nodes) and ((built.start >= 0) == sources).all()
        for state in np.flatnonzero(sources):
            assert nodes[built.start[state]] == (state, reading.first[reading.letter[state]])
        largest = max(largest, len(nodes))
    assert largest > thresholds.PRODUCT_SPARE


def ring_with_counter(count, used):
    """Return a ring, and an automaton that counts laps in a few of its 100 memories."""
    step = sparse.csr_array((np.ones(count), (np.arange(count) + 1) % count, np.arange(count + 1)))
    moves = np.array([[memory, (memory + 1) % used] for memory in range(100)], np.int32)
    is_first = np.arange(count) == 0
    reading = Reading(is_first.astype(np.int32), np.zeros(2, np.int32), moves.ravel())
    return imc_verify.from_intervals(step, step), reading, is_first, 0


@pytest.mark.parametrize("laps", [1, 5, 13])
def test_the_room_follows_the_size_of_the_product(laps):
    """A node has 7 numbers of 4 bytes here. The search also needs its table and room to grow."""
    problem, size = ring_with_counter(50_000, laps), 28 * 50_000 * laps
    with forced(compiled=True):
        product(*problem, lambda: None)
        tracemalloc.start()
        built = product(*problem, lambda: None)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert len(built.memories) == 50_000 * laps
    assert kept < 1.2 * size and peak < 4 * size


def test_a_poll_ends_the_search(monkeypatch):
    monkeypatch.setattr(thresholds, "PRODUCT_ENTRIES_AT_ONCE", 10)
    with pytest.raises(StopIteration):
        product(*ring_with_counter(100, 1), iter(range(5)).__next__)
