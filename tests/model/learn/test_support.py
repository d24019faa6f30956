"""Warnings and errors about what the data never showed."""

import pytest

from imc_verify import InputError, ModelWarning, check, from_counts, from_trajectories

pytestmark = pytest.mark.filterwarnings("error::imc_verify.ModelWarning")


@pytest.mark.parametrize("sets", ["intervals", "balls"])
@pytest.mark.parametrize(("confidence", "enough"), [(0.95, 59), (0.99, 90)])
def test_the_warning_ends_where_five_percent_would_have_shown(sets, confidence, enough):
    assert 0.95**enough < 1 - confidence < 0.95 ** (enough - 1)
    assert not from_counts([[1, 1], [0, enough]], confidence=confidence, sets=sets).warnings
    with pytest.warns(ModelWarning, match=r"5\.0% of row 1; say what can happen with `possible`"):
        from_counts([[1, 1], [0, enough - 1]], confidence=confidence, sets=sets)


def test_the_rows_share_the_risk():
    assert 0.95**72 < 0.05 / 2 < 0.95**71
    assert not from_counts([[72, 0], [0, 72]]).warnings
    with pytest.warns(ModelWarning, match="of row 0, and over 5% in 1 more row"):
        from_counts([[71, 0], [0, 71]])


def test_only_rows_that_possible_omits_are_doubted():
    assert not from_counts([[0, 1], [1, 0]], possible=[[0, 1], [1, 0]]).warnings
    with pytest.warns(ModelWarning, match="95.0% of row 'b'; "):
        from_trajectories(["a", "b", "a"], possible={"a": ["b"]})


def test_an_unseen_successor_may_be_an_unseen_state():
    with pytest.warns(ModelWarning, match="of row 'up'"):
        from_trajectories(["up"] * 5)
    assert not from_trajectories(["up"] * 5, state_names=["up"]).warnings


def test_an_untried_action_in_a_matrix_needs_its_successors():
    counts = [[5, 5], [0, 0], [2, 8]]
    with pytest.raises(InputError, match=r"row 1 of counts .* never tried.*`possible`"):
        from_counts(counts, choices_per_state=[2, 1])
    model = from_counts(counts, choices_per_state=[2, 1], possible=[[1, 1]] * 3)
    assert model.exact_row(1) == {0: (0, 1), 1: (0, 1)}


def test_an_untried_action_in_a_log_is_told():
    log = {"state": [0, 0, 1], "action": ["go", "stay", "stay"], "next": [1, 0, 1], "n": [99] * 3}
    with pytest.warns(ModelWarning, match="never try 'go' in 1.*`possible`"):
        assert from_trajectories(log).choice_count == 3
    assert from_trajectories(log, possible={}).choice_count == 3
    model = from_trajectories(log, possible={(1, "go"): [0, 1]}, initial=1)
    assert check(model, "Pmaxmax=? [ X s=0 ]").value == 1
