"""Matrices in tables that have no index."""

import numpy as np
import polars as pl
import pytest
from learning import STRICT, rows_of

from imc_verify import ModelWarning, from_balls, from_contamination, from_counts, from_intervals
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
