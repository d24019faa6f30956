"""Arrays with an axis for the action, transposed matrices, and rows that were rounded."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array, csr_matrix

import imc_verify as imc

STATES, ACTIONS = 4, 3
DISCOUNTED = "R{}=? [ Cdiscount=0.5 ]".format
CONSTRUCTORS = {
    "intervals": lambda steps, **more: imc.from_intervals(steps, steps, **more),
    "contamination": lambda steps, **more: imc.from_contamination(steps, 0, **more),
    "balls": lambda steps, **more: imc.from_balls(steps, 0, **more),
}
precise = CONSTRUCTORS["intervals"]


def boxed(matrices):
    box = np.empty(len(matrices), object)
    box[:] = matrices
    return box


FORMS = {
    "ASS": (lambda array: array, "ASS"),
    "SAS": (lambda array: array.swapaxes(0, 1), "SAS"),
    "nested lists": (np.ndarray.tolist, "ASS"),
    "sparse by action": (lambda array: list(map(csr_matrix, array)), None),
    "sparse by state": (lambda array: list(map(csr_array, array.swapaxes(0, 1))), "SAS"),
    "array of objects": (lambda array: boxed(list(map(csr_matrix, array))), None),
}


def random_steps(random):
    """By (action, state, next). Each of the first states lacks one action."""
    steps = random.multinomial(8, [1 / STATES] * STATES, (ACTIONS, STATES)) / 8
    steps[range(ACTIONS), range(ACTIONS)] = 0
    return steps


def iterated(expectation, earned, is_available, best):
    """Value iteration on dense arrays by (state, action). Returns values and best actions."""
    values, sign = np.zeros(STATES), 1 if best == "max" else -1
    for _ in range(60):
        scores = np.where(is_available, sign * (earned + 0.5 * expectation(values)), -np.inf)
        values = sign * scores.max(axis=1)
    return values, scores.argmax(axis=1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", CONSTRUCTORS)
def test_each_form_agrees_with_value_iteration(kind, form):
    random, (shaped, axes) = np.random.default_rng(len(form)), FORMS[form]
    steps, by_step = random_steps(random), random.random((ACTIONS, STATES, STATES))
    by_pair, by_state = random.random((STATES, ACTIONS)), random.random(STATES)
    is_available = steps.any(axis=2).T
    for given, earned in (
        (np.where(is_available, by_pair, -np.inf), by_pair),
        (by_state, by_state[:, None]),
        (shaped(by_step), (steps * by_step).sum(axis=2).T),
    ):
        model = CONSTRUCTORS[kind](shaped(steps), axes=axes, choice_rewards={"r": given})
        for best in ("min", "max"):
            values, actions = iterated(lambda v: (steps @ v).T, earned, is_available, best)
            found = imc.check(model, DISCOUNTED(best), all_states=True, witness=True)
            assert found.values == pytest.approx(values)
            assert found.witness.scheduler.tolist() == actions.tolist()


@pytest.mark.parametrize("nature", ["min", "max"])
@pytest.mark.parametrize("best", ["min", "max"])
def test_a_size_for_each_state_and_action(best, nature):
    random = np.random.default_rng(1)
    steps, (earned, sizes) = random_steps(random), random.random((2, STATES, ACTIONS))

    def expectation(values):
        return (1 - sizes) * (steps @ values).T + sizes * getattr(values, nature)()

    values, _ = iterated(expectation, earned, steps.any(axis=2).T, best)
    model = imc.from_contamination(steps, sizes, on="all", axes="ASS", choice_rewards={"r": earned})
    found = imc.check(model, DISCOUNTED(best + nature), all_states=True)
    assert found.values == pytest.approx(values)


def test_an_action_whose_lower_bounds_are_0_is_available():
    upper = np.array([[[1, 0], [0, 1]], [[1, 0.25], [0, 0]]])
    lower = np.array([np.eye(2), np.zeros((2, 2))])
    model = imc.from_intervals(lower, upper, axes="ASS")
    assert imc.check(model, "Pmaxmax=? [ X s=1 ]", exact=True).exact == Fraction(1, 4)


@pytest.mark.parametrize("build", [imc.from_contamination, imc.from_balls])
def test_a_state_without_an_action_stays_where_it_is(build):
    steps = [[[0, 0, 0], [0.5, 0, 0.5], [0, 0, 1]], [[0, 0, 0], [0, 0, 0], [0, 1, 0]]]
    with pytest.warns(imc.ModelWarning, match="deadlock in state 0"):
        model = build(steps, [1, 0, 0.5], on="all", axes="ASS")
    found = imc.check(model, "Pminmin=? [ X s=0 ]", all_states=True, policy=[1, 0, 1])
    assert found.values == pytest.approx([1, 0.5, 0])


def test_rewards_by_state_and_action_beside_choices_per_state():
    rows = [[1, 0], [0, 1], [0, 1], [0, 1]]
    model = precise(rows, choices_per_state=2, choice_rewards={"r": [[1, 2], [0, 4]]})
    assert imc.check(model, DISCOUNTED("max"), exact=True).exact == 2 + 4


def test_a_table_of_rewards_is_aligned_by_name():
    table = pd.DataFrame([[5, 6], [7, 8]], index=["b", "a"], columns=[1, 0])
    model = precise(
        [np.eye(2)] * 2, axes="ASS", state_names=["a", "b"], choice_rewards={"r": table}
    )
    assert imc.check(model, DISCOUNTED("max"), policy=[0, 1], exact=True).exact == 2 * 8


def test_indices_of_actions_survive_a_pickle_and_widening():
    model = precise([[[0, 0], [0, 1]], [[1, 0], [0, 0]], [[0, 1], [0, 0]]], axes="ASS")
    for same in (pickle.loads(pickle.dumps(model)), imc.widen(model, "tv", 0.1)):
        assert imc.check(same, "Pmaxmax=? [ F s=1 ]", policy=[1, 0]).value == 0


def test_counts_by_action_keep_their_indices_when_saved(tmp_path):
    counts, query = np.array([[[0, 0], [0, 99]], [[80, 20], [0, 0]]]), "Pmaxmax=? [ X s=1 ]"
    flat = imc.from_counts([[80, 20], [0, 99]])
    model = imc.from_counts(counts, axes="ASS")
    imc.save(model, tmp_path / "m.umb")
    for same in (model, imc.load(tmp_path / "m.umb")):
        found = imc.check(same, query, policy=[1, 0], exact=True)
        assert found.exact == imc.check(flat, "Pmax=? [ X s=1 ]", exact=True).exact
    untried = imc.from_counts(counts, axes="ASS", possible=np.ones_like(counts))
    assert imc.check(untried, query).value == 1


STEPS = random_steps(np.random.default_rng(0))
COLUMNS = np.array([[0.5, 0.0], [0.5, 1.0]])


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        (STEPS, {}, 'say what they are with axes="ASS"'),
        ([csr_array(np.eye(2))] * 2, {}, "say what they are"),
        (STEPS, {"axes": "SAS"}, 'did you mean axes="ASS"'),
        (STEPS.transpose(1, 2, 0), {"axes": "ASS"}, 'did you mean axes="SAS"|action is last'),
        (STEPS, {"axes": "SSA"}, "axes must be"),
        (np.eye(2), {"axes": "ASS"}, "must have three dimensions"),
        ({0: np.eye(2)}, {"axes": "ASS"}, "not a mapping"),
        (0 * STEPS, {"axes": "ASS"}, "no action is available"),
        ([np.eye(2), np.eye(3)], {"axes": "ASS"}, r"matrix 1 of .* has the shape \(3, 3\)"),
        ([pd.DataFrame(np.eye(2), columns=["a", "b"])], {"axes": "ASS"}, "names .* be ignored"),
        (STEPS, {"axes": "ASS", "choices_per_state": 3}, "leave choices_per_state out"),
        (STEPS, {"axes": "ASS", "choice_rewards": {"r": np.ones((3, 4))}}, "transpose it"),
        (STEPS, {"axes": "ASS", "choice_rewards": {"r": np.ones((4, 3, 4))}}, "transitions have"),
        (STEPS, {"axes": "ASS", "rewards": {"r": np.ones((4, 3))}}, "as choice_rewards"),
        ([np.eye(2), [[0, 1], [0, 0.5]]], {"axes": "ASS"}, "action 1 of state 1 sum to 0.5"),
        (COLUMNS, {}, "transpose the matrix"),
        ([[0, 0], [1, 1]], {}, "transpose the matrix"),
        ([np.eye(2), COLUMNS], {"axes": "ASS"}, "transpose each action's matrix"),
        (np.tile(np.eye(2), 2), {"choices_per_state": 2}, "transpose it"),
        ([[0.3333, 0.6666], [0, 1]], {}, "row 0 sum to 0.9999, less than 1; .* rescale=True"),
        ([[0.3, 0.6], [0, 1]], {"rescale": True}, "only for rows within 0.05"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
@pytest.mark.parametrize("kind", CONSTRUCTORS)
def test_refusals(kind, steps, options, message):
    with pytest.raises(imc.InputError, match=message):
        CONSTRUCTORS[kind](steps, **options)


def test_a_row_that_is_just_wrong_gets_no_hint():
    with pytest.raises(imc.InputError, match=r"sum to 0\.7, less than 1$"):
        precise([[0.2, 0.5], [0, 1]])


@pytest.mark.parametrize("build", [*CONSTRUCTORS.values(), imc.from_vertices])
@pytest.mark.parametrize(("first", "second"), [(3333, 6666), (1667, 8334), (2500, 7500)])
def test_rounded_rows_are_divided_by_their_sums(build, first, second):
    model = build([[first / 1e4, second / 1e4], [0, 1]], rescale=True)
    share = Fraction(second, first + second)
    assert imc.check(model, "Pmin=? [ X s=1 ]", exact=True).exact == share
    lower, upper = imc.check(model, "Pmin=? [ X s=1 ]").bounds
    assert lower <= share <= upper and not model.warnings


def test_rescaling_leaves_a_row_that_holds_a_distribution():
    lower = [[0.2, 0.3, 0], [0.5, 0, 0.51], [0, 0, 1]]
    upper = [[0.7, 0.8, 0], [0.6, 0.1, 0.6], [0, 0, 1]]
    model = imc.from_intervals(lower, upper, rescale=True)
    found = imc.check(model, "Pmax=? [ X s=0 ]", exact=True, all_states=True)
    assert list(found.exact_values) == [Fraction(7, 10), Fraction(50, 101), 0]
