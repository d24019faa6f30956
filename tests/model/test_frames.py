"""Matrices in tables that have no index."""

import numpy as np
import polars as pl
import pytest
from learning import STRICT, rows_of

from imc_verify import (
    ModelWarning,
    check,
    from_balls,
    from_contamination,
    from_counts,
    from_intervals,
    from_vertices,
)
from imc_verify.model import frames

pytestmark = STRICT
COUNTS = [[1, 2], [3, 4]]


@pytest.mark.parametrize("names", [("a", "b", "c"), (0, 1, 2), (0.5, 1.5, 2.5), ("1", "2", "3")])
@pytest.mark.parametrize("actions", [None, [7, 7, 7, 8], ["x", "x", "x", "y"]])
def test_a_pivot_is_aligned_by_name(names, actions):
    a, b, c = names
    log = pl.DataFrame({"state": [c, a, a, b], "next": [b, c, b, c], "n": [1, 20, 30, 4]})
    log = log if actions is None else log.with_columns(action=pl.Series(actions))
    model = from_counts(log.pivot("next", values="n").fill_null(0))
    assert model.state_names == names
    assert model.kind == ("dtmc" if actions is None else "mdp")
    assert rows_of(model) == rows_of(from_counts([[0, 30, 20], [0, 0, 4], [0, 1, 0]]))


@pytest.mark.parametrize(
    ("headings", "given", "names"),
    [
        (["b", "a"], None, ("b", "a")),
        (["1", "2"], None, (1, 2)),
        (["1", "0"], None, (1, 0)),
        (["start", "2"], None, ("start", "2")),
        (["b", "a"], ["x", "y"], ("x", "y")),
        (None, None, None),
    ],
)
def test_rows_without_names_follow_the_columns(headings, given, names):
    model = from_counts(pl.DataFrame(np.array(COUNTS), headings, orient="row"), state_names=given)
    assert model.state_names == names
    assert rows_of(model) == rows_of(from_counts(COUNTS))


def test_every_constructor_aligns_such_a_table():
    table = pl.DataFrame({"from": ["b", "a"], "a": [1.0, 0.25], "b": [0.0, 0.75]})
    for model in from_intervals(table, table), from_contamination(table, 0), from_balls(table, 0):
        assert model.state_names == ("a", "b")
        assert [model.exact_row(0)[state][0] for state in (0, 1)] == [0.25, 0.75]


def test_without_pandas_the_loss_of_the_headings_is_told(monkeypatch):
    monkeypatch.setattr(frames, "find_spec", lambda name: None)
    with pytest.warns(ModelWarning, match="needs pandas"):
        model = from_counts(pl.DataFrame(COUNTS, ["b", "a"], orient="row"))
    assert rows_of(model) == rows_of(from_counts(COUNTS))


def test_headings_that_no_two_tables_share_are_no_names():
    lower = pl.DataFrame({"low 0": [0.25, 0.0], "low 1": [0.5, 1.0]})
    upper = pl.DataFrame({"high 0": [0.5, 0.0], "high 1": [0.75, 1.0]})
    assert check(from_intervals(lower, upper), "P=? [ X s=1 ]").range == pytest.approx((0.5, 0.75))


@pytest.mark.parametrize(
    "tolls",
    [
        {"a": [0, 0], "b": [8, 0]},
        {"b": [0, 8], "a": [0, 0]},
        {"from": ["b", "a"], "b": [0, 8], "a": [0, 0]},
        {"first": [0, 0], "second": [8, 0]},
    ],
)
def test_rewards_are_aligned_by_name(tolls):
    table = pl.DataFrame({"a": [0.25, 0.0], "b": [0.75, 1.0]})
    model = from_intervals(table, table, choice_rewards={"toll": pl.DataFrame(tolls)})
    assert check(model, "R=? [ C<=1 ]", exact=True).exact == 6


def test_vertices_are_aligned_by_name():
    of_a = pl.DataFrame({"b": [0.75, 0.5], "a": [0.25, 0.5]})
    of_b = pl.DataFrame({"a": [0.0], "b": [1.0]})
    whole = pl.concat([of_a, of_b], how="diagonal").insert_column(0, pl.Series("from", list("aab")))
    for vertices in [of_a, of_b], {"b": of_b, "a": of_a}, whole:
        model = from_vertices(vertices, initial="a")
        assert check(model, 'P=? [ X "b" ]').range == pytest.approx((0.5, 0.75))
