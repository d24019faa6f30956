"""Balls from counts, and models from trajectories and tables."""

import itertools
import math
import random
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from learning import STRICT, rows_of

from imc_verify import InputError, ModelWarning, check, from_counts, from_trajectories

pytestmark = STRICT


def test_balls_have_weissmans_radius_around_the_exact_frequencies():
    counts = [[100, 200, 0], [0, 7, 0], [0, 0, 0]]
    possible = [[1, 1, 1], [0, 1, 0], [1, 0, 1]]
    model = from_counts(counts, possible=possible, sets="balls", confidence=0.9)
    first, certain, unseen = rows_of(model)
    assert [mass for mass, _ in first.values()] == [Fraction(1, 3), Fraction(2, 3), 0]
    l1 = math.sqrt(2 / 300 * math.log((2**3 - 2) / (0.1 / 2)))
    assert l1 / 2 < first[0][1] < l1 / 2 + 1e-9
    assert certain == {1: (1, 0)}
    assert {state: radius for state, (_, radius) in unseen.items()} == {0: 1, 2: 1}
    assert check(model, "Pmax=? [ X s=2 ]", exact=True).exact == first[0][1]


@pytest.mark.parametrize("truth", [(0.5, 0.5), (0.2, 0.3, 0.5), (0.9, 0.05, 0.05)])
def test_a_ball_misses_the_truth_no_more_often_than_it_may(truth):
    size, total, missed = len(truth), 12, 0.0
    possible = np.vstack([np.ones(size), np.eye(size)[1:]])
    for seen in itertools.product(range(total + 1), repeat=size):
        if sum(seen) == total:
            counts = np.vstack([seen, np.eye(size)[1:]])
            row = from_counts(counts, possible=possible, sets="balls", confidence=0.6).exact_row(0)
            if sum(abs(row[y][0] - p) for y, p in enumerate(truth)) / 2 > row[0][1]:
                shares = (p**k / math.factorial(k) for p, k in zip(truth, seen, strict=True))
                missed += math.factorial(total) * math.prod(shares)
    assert 0 < missed < 0.4


def test_a_row_of_very_many_outcomes_has_a_radius():
    counts = np.eye(1200)
    counts[0] = 1e6
    radius = from_counts(counts, sets="balls").exact_row(0)[0][1]
    assert float(radius) == pytest.approx(math.sqrt((math.log(2**1200) + math.log(20)) / 2.4e9))


@pytest.mark.filterwarnings("ignore::imc_verify.ModelWarning")
@pytest.mark.parametrize("sets", ["intervals", "balls"])
@pytest.mark.parametrize("seed", range(10))
def test_every_form_of_the_data_gives_the_model_of_its_cross_table(seed, sets, tmp_path):
    rng, is_mdp = random.Random(seed), seed % 2
    paths = [[*rng.choices("acde", k=rng.randint(20, 60)), "b"] for _ in range(9)]
    moves = [rng.choices(["go", "wait"], k=len(path) - 1) for path in paths]
    steps = [step for p, a in zip(paths, moves, strict=True) for step in zip(p, a, p[1:])]  # noqa: B905
    log = pd.DataFrame(steps, columns=["state", "action", "next"])
    log = log if is_mdp else log.drop(columns="action")
    by = [log.state, log.action] if is_mdp else log.state
    expected = from_counts(pd.crosstab(by, log.next), sets=sets, confidence=0.8)
    log.to_csv(tmp_path / "log.csv", sep=";", encoding="utf-16", lineterminator="\r\n")
    for data in (
        (paths, moves if is_mdp else None),
        (log,),
        (log.to_dict("list"),),
        (log.value_counts().reset_index(),),
        (tmp_path / "log.csv",),
    ):
        model = from_trajectories(*data, sets=sets, confidence=0.8)
        assert (model.kind, model.state_names) == (expected.kind, tuple("abcde"))
        assert rows_of(model) == rows_of(expected)
        assert all(model.action(c) == expected.action(c) for c in range(model.choice_count))
    if is_mdp and sets == "balls":
        seen = log[(log.state == "e") & (log.action == "wait")].next
        assert rows_of(model)[-1][0][0] == Fraction(int((seen == "a").sum()), len(seen))
        assert rows_of(model)[-1][0][1] > 0 and rows_of(model)[2] == {1: (1, 0)}


def test_states_that_were_never_left_are_named():
    with pytest.warns(ModelWarning) as caught:
        model = from_trajectories(
            [["up", "down"], ["up", "lost"]], possible={"lost": {"up", "new"}}
        )
    assert model.state_names == ("down", "lost", "new", "up")
    assert model.initial_states.tolist() == [3]
    assert model.labels["deadlock"].tolist() == [True, False, True, False]
    assert model.exact_row(1) == {2: (0, 1), 3: (0, 1)}
    assert [str(each.message).split(";")[0] for each in caught[1:]] == [
        "the data never leave 'down', 'new'",
        "the data never leave 'lost'",
    ]
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (["off", "on", "off"], ("off", "on")),
        (np.array([[1, 0, 1], [0, 1, 0]]), (0, 1)),
        (pd.Series([1.0, 0.0, 1.0]), (0, 1)),
        ([np.array([[0, 1], [0, 0], [0, 1]])], ((0, 0), (0, 1))),
        ((iter(path) for path in [[(0, "a"), "end", (0, "a")], []]), ((0, "a"), "end")),
        ({"From": ["b", "a"], "Next state": ["a", "b"]}, ("a", "b")),
    ],
)
def test_states_keep_their_names(data, names):
    model = from_trajectories(data)
    assert model.state_names == names
    assert rows_of(model) == [{1: (1, 1)}, {0: (1, 1)}]


def test_columns_and_possible_transitions_can_be_named(tmp_path):
    (path := tmp_path / "log.csv").write_text("\nx, y, action, n\n0, 1.0, a, 3\n\n1, 1, a, 2\n")
    columns = {"state": "x", "next": "y", "action": None, "count": "n"}
    possible = [[1, 1], [0, 1]]
    expected = rows_of(from_counts([[0, 3], [0, 2]], possible=possible))
    for given in (possible, pd.DataFrame(possible).iloc[::-1], {0: [1, 0]}):
        assert rows_of(from_trajectories(str(path), columns=columns, possible=given)) == expected
    mdp = from_trajectories(["a", "a"], ["stay", None], possible={("a", "rest"): ["a"]})
    assert [mdp.action(choice) for choice in range(2)] == ["rest", "stay"]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([], {}, "the data have no transition"),
        (3, {}, "expected trajectories, a table or a path, found int"),
        ([[0, 1], 2], {}, "trajectory 1 must be a sequence, not int"),
        ([[0, math.nan]], {}, "the data have no transition"),
        ([[0, {}]], {}, "the state at step 1 of trajectory 0 is no name"),
        ([[0, 1, 0]], {"actions": [["a"]]}, "3 states, so it needs 2 actions, not 1"),
        ([[0, 1]], {"actions": [["a"], ["b"]]}, "1 trajectories, but actions for 2"),
        ([0, 1, 0], {"possible": {0: [0]}}, "row 0, column 1 is of a transition that is not"),
        ([0, 0], {"actions": ["a"], "possible": {0: [0]}}, "by (state, action), not by 0"),
        ([0, 1, 0], {"possible": np.eye(3)}, "possible needs names"),
        ([0, 1, 0], {"sets": "l2"}, 'sets must be "intervals" or "balls"'),
        ({"state": [0]}, {}, "no column for 'next' among 'state'"),
        ({"state": [0], "to": [0], "next": [0]}, {}, "several columns for 'next'"),
        ({"state": [0], "next": [0, 1]}, {}, "differ in length"),
        ({"state": [0], "next": [pd.NA]}, {}, "the next cell of row 0 is missing"),
        ({"state": [0], "next": [0], "count": [-1]}, {}, "the count -1 of row 0 is not a whole"),
        ("state,next\n\nb,\n", {}, "log.csv:3"),
        ("state,next\na,b,c\n", {}, "3 cells, but the header has 2"),
        ("state,next,count\na,b,x\n", {}, "the count 'x' is not a whole number"),
        ("", {}, "no column for 'state'"),
        ('state,next\na,b\na,"c\nb,a\n', {}, "log.csv:3: not valid CSV: a quotation mark"),
        ("state,next,n\na,b,3\nb,a,NA\n", {}, "log.csv:3: the count 'NA' is missing"),
        ("from,to,freq\na,b,0.9\na,a,0.1\n", {}, 'give columns={"count": None}'),
        ("from,to,n,freq\na,b,3,1\n", {}, "several columns for 'count' among 'n', 'freq'"),
        ([0, 1, 0], {"anytime": "no"}, "anytime must be True or False"),
        (["up", "dwon"], {"state_names": ["up", "down"]}, "lacks 'dwon'; did you mean \"down\""),
        ([0, 0], {"state_names": [0, None]}, "a name for each state"),
        ([0, 0], {"state_names": [0, "\xe9", "e\u0301"]}, "twice"),
    ],
)
def test_wrong_data_name_the_cause(data, options, cause, tmp_path):
    if isinstance(data, str):
        (tmp_path / "log.csv").write_text(data)
        data = tmp_path / "log.csv"
    with pytest.raises(InputError, match=re.escape(cause)):
        from_trajectories(data, **options)
