"""`to_arrays` gives the numbers that a model was built from."""

import numpy as np
import pytest

import imc_verify as imc

LOWER = np.array([[0, 0.2, 0.3], [0.25, 0, 0.75], [0, 1, 0], [0, 0, 1]])
UPPER = np.array([[0.4, 0.6, 0.7], [0.25, 0, 0.75], [0, 1, 0], [0, 0, 1]])
TOLL = np.array([[1, 0, 2.5], [3, 0, 3], [0, 0, 0], [0, 0, -1]])
PROGRAM = """dtmc module m s:[0..2];
    [go] s=0 -> 1/3:(s'=1) + 2/3:(s'=2); [] s>0 -> [0.5,0.75]:true + [0.25,0.5]:(s'=0); endmodule
    rewards "wide" s=1 : [1,2]; [go] true : 4; endrewards"""
pytestmark = pytest.mark.filterwarnings("error")


def test_the_arrays_of_an_mdp_build_it_again():
    earned = {
        "rewards": {"rent": [1, 0, 0.1]},
        "choice_rewards": {"toll": TOLL, "fee": [5, 6, 0, 0]},
    }
    model = imc.from_intervals(LOWER, UPPER, choices_per_state=[2, 1, 1], **earned)
    for _ in range(2):
        arrays = imc.to_arrays(model)
        assert (arrays.lower.toarray() == LOWER).all() and (arrays.upper.toarray() == UPPER).all()
        assert (arrays.choice_rewards["toll"].toarray() == TOLL).all()
        assert arrays.choice_rewards["fee"].tolist() == [5, 6, 0, 0]
        assert arrays.rewards["rent"].tolist() == [1, 0, 0.1]
        assert arrays.states.tolist() == [0, 0, 1, 2] and arrays.centre is None
        more = {name: getattr(arrays, name) for name in (*earned, "choices_per_state")}
        model = imc.from_intervals(arrays.lower, arrays.upper, **more)


def test_a_program_with_interval_rewards():
    model = imc.loads(PROGRAM)
    with pytest.warns(imc.ModelWarning, match="needs reward_end"):
        assert imc.to_arrays(model).rewards == {}
    for end, rent in {"lower": 1, "upper": 2}.items():
        arrays = imc.to_arrays(model, reward_end=end)
        assert arrays.rewards["wide"].tolist() == [0, rent, 0]
        assert arrays.choice_rewards["wide"].tolist() == [4, 0, 0]
    assert arrays.upper.toarray().tolist() == [[0, 1 / 3, 2 / 3], [0.5, 0.75, 0], [0.5, 0, 0.75]]
    assert (arrays.actions, arrays.choices_per_state) == (("go", "", ""), None)
    with pytest.raises(imc.InputError, match="reward_end"):
        imc.to_arrays(model, reward_end="max")


def test_balls_have_a_centre_and_a_radius():
    with pytest.warns(imc.ModelWarning, match="only enclose the balls"):
        arrays = imc.to_arrays(imc.from_balls([[0.1, 0.9], [0, 1]], 0.2))
    assert arrays.centre.toarray().tolist() == [[0.1, 0.9], [0, 1]]
    assert arrays.radius.tolist() == [0.2, 0]
    assert arrays.lower.toarray().tolist() == [[0, 0.7], [0, 1]]
    assert arrays.upper.toarray().tolist() == [[0.3, 1], [0, 1]]


def test_changing_the_arrays_leaves_the_model_alone():
    model = imc.from_intervals(
        LOWER[1:], UPPER[1:], rewards={"r": [1, 0, 0]}, choice_rewards={"r": [2, 0, 0]}
    )
    arrays = imc.to_arrays(model)
    parts = arrays.lower.data, arrays.upper.data, arrays.upper.indices, arrays.upper.indptr
    for array in (*parts, *arrays.rewards.values(), *arrays.choice_rewards.values()):
        array[:] = 0
    assert imc.check(model, "R=? [ F s=2 ]").value == pytest.approx(4)
