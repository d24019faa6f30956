"""Which items of the data are states, and which of them are the same."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from learning import STRICT, frequencies, rows_of

from imc_verify import InputError, ModelWarning, check, from_counts, from_trajectories

pytestmark = STRICT
CELLS = [(0, 0), (0, 1), (1, 1), (0, 0)]
TOUR = {((0, 0), (0, 1)): 1, ((0, 1), (1, 1)): 1, ((1, 1), (0, 0)): 1}


@pytest.mark.parametrize(
    "path",
    [
        *([0, 1, gap, 1, 0] for gap in (None, math.nan, pd.NA, pd.NaT, "")),
        [None, 0, 1, None, None, 1, 0, None],
        np.ma.masked_equal([0, 1, 9, 1, 0], 9),
        np.array([[0, 1, np.nan], [1, 0, 1]]),
        pd.Series([0, 1, None, 1, 0], dtype="Int64"),
        pl.Series([0, 1, None, 1, 0]),
        pl.Series([[0, 1, None, 1, 0]]),
    ],
)
def test_no_step_crosses_a_gap(path):
    assert frequencies(path) == {(0, 1): 1, (1, 0): 1}


def test_a_path_starts_at_its_first_state_and_not_again_after_a_gap():
    assert from_trajectories([None, 1, 0, None, 0, 1]).initial_states.tolist() == [1]


def test_a_step_without_its_action_is_not_counted():
    assert frequencies([0, 1, 1, 0], ["go", None, "go"]) == {(0, 1): 1, (1, 0): 1}


def test_tuples_are_states_where_they_cannot_be_paths():
    assert frequencies([CELLS]) == TOUR
    assert frequencies(CELLS, ["east", "south", "home"]) == TOUR
    assert frequencies(CELLS, state_names=CELLS[:3]) == TOUR
    assert frequencies(np.array(CELLS), state_names=CELLS[:3]) == TOUR
    assert frequencies([*CELLS, None, (1, 1)]) == TOUR


@pytest.mark.parametrize("data", [CELLS, np.array(CELLS), list(np.array(CELLS))])
def test_tuples_that_may_be_either_are_paths_with_a_warning(data):
    expected = {(0, 0): pytest.approx(2 / 3), (0, 1): pytest.approx(1 / 3), (1, 1): 1}
    with pytest.warns(ModelWarning, match="one path whose states are tuples"):
        assert frequencies(data) == expected
    assert frequencies(data, state_names=[0, 1]) == expected
    assert frequencies(list(map(list, CELLS))) == expected


def test_two_unicode_forms_are_one_name():
    one, two = "caf\xe9", "cafe\u0301"
    assert frequencies([two, "x", one, "x"]) == {(one, "x"): 1, ("x", one): 1}
    assert from_trajectories([two, two]).state_names == (two,)
    assert from_trajectories([one, one], state_names=[two]).state_names == (two,)
    assert from_trajectories([one, one], possible={two: [two]}).state_names == (one,)
    assert from_trajectories([0, 0, 0], [one, two]).choice_count == 1


@pytest.mark.parametrize("pair", [("up", "Up"), ("up", "up "), ("(0,1)", "(0, 1)"), ("01", "1")])
def test_names_that_look_alike_stay_apart_with_a_warning(pair):
    with pytest.warns(ModelWarning, match="the states .* look alike"):
        assert from_trajectories(pair).state_count == 2
    with pytest.warns(ModelWarning, match="the states .* look alike"):
        assert from_counts(pd.DataFrame(1, pair, pair)).state_count == 2
    with pytest.warns(ModelWarning, match="the actions .* look alike"):
        assert from_trajectories([0, 0, 0], pair).choice_count == 2
    assert from_trajectories(pair, state_names=pair).state_names == pair


@pytest.mark.parametrize("sets", ["intervals", "balls"])
@pytest.mark.parametrize("is_mdp", [False, True])
def test_state_names_order_the_states_and_add_those_never_visited(sets, is_mdp):
    steps = [("a", "x", "b")] * 30 + [("a", "x", "a")] * 9 + [("b", "y", "a"), ("b", "x", "b")]
    log = pd.DataFrame(steps, columns=["state", "action", "next"])
    counts = [[1, 0, 0], [0, 0, 1], [0, 0, 0], [30, 0, 9]]
    if is_mdp:
        expected = from_counts(counts, choices_per_state=[2, 1, 1], sets=sets)
    else:
        expected = from_counts([[1, 0, 1], *counts[2:]], sets=sets)
    options = {"state_names": ["b", "new", "a"], "sets": sets, "labels": {"goal": ["new"]}}
    table = pd.crosstab([log.state, log.action] if is_mdp else log.state, log.next)
    log = log if is_mdp else log.drop(columns="action")
    for model in from_trajectories(log, **options), from_counts(table, **options):
        assert model.state_names == ("b", "new", "a")
        assert rows_of(model) == rows_of(expected)
        assert check(model, 'Pmax=? [ F "goal" ]').value == 0


def test_a_plain_matrix_beside_a_reordered_table_is_refused():
    table = pd.DataFrame([[1, 2], [0, 4]], ["a", "b"], ["a", "b"])
    with pytest.raises(InputError, match="both need names"):
        from_counts(table, state_names=["b", "a"], possible=[[1, 1], [0, 1]])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("states", [[0, 1, 2], ["a", "b", "c"]])
def test_a_list_of_transitions_is_no_matrix(frame, states):
    with pytest.raises(InputError, match="from_trajectories reads"):
        from_counts(frame({"state": states, "next": states[::-1], "len": [4, 5, 6]}))


def test_the_states_of_a_matrix_may_be_named_like_headings():
    log = pd.DataFrame({"state": ["source", "n"], "next": ["n", "target"]})
    assert from_counts(pd.crosstab(log.state, log.next)).state_names == ("n", "source", "target")
    assert from_counts(pd.DataFrame({"source": [1, 0], "target": [1, 1]})).state_count == 2
