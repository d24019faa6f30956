"""The model that a policy leaves answers as `check` does with that policy, or refuses by name."""

import pickle
import random
from dataclasses import replace
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest
from comparing import named
from enumeration import DIRECTIONS
from monitors import MONITORS, SOME_PATH
from samples import ROUNDS
from tiny_models import COUNT, blown_up, tiny_model
from tiny_policies import POLICY_KINDS, as_given, random_policy

import imc_verify as imc
from imc_verify.cli import main

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
REFUSED = "the model that a policy leaves is not supported"


@pytest.fixture
def crossing():
    return imc.load(EXAMPLES / "crossing.prism")


def exact(model, text, **options):
    return imc.check(model, text, exact=True, **options).exact


def answers(model, text, **options):
    """Return the exact values in the initial states."""
    result = imc.check(model, text, exact=True, all_states=True, **options)
    values = result.values.tolist()
    fractions = result.exact_values if result.exact_values is not None else values
    return [values[x] if fractions[x] is None else fractions[x] for x in model.initial_states]


def random_mdp(rng):
    """A tiny model with some choice, in which every state is initial."""
    while True:
        kind, is_nasty = rng.choice(["intervals", "balls"]), rng.random() < 0.2
        tiny = tiny_model(kind, rng.randrange(10**6), is_nasty)
        if sum(len(choices) > 1 for choices in tiny.points) >= 2:
            model, states = blown_up(tiny), np.arange(COUNT, dtype=np.int32)
            labels = {**model.labels, "init": states >= 0}
            return tiny, replace(model, initial_states=states, labels=labels)


def random_query(rng, queries):
    return rng.choice(queries).format(rng.choice([*map(named, DIRECTIONS), "min", "max"]))


def agrees(model, policy, left, text):
    """Whether both answer, and then alike. What the model that is left refuses, it names."""
    try:
        expected = answers(model, text, policy=policy)
    except imc.UnsupportedError:
        return False
    try:
        assert answers(left, text) == expected, text
    except imc.UnsupportedError as error:
        assert REFUSED in str(error) and '{"' in text
        return False
    return True


def saved(model, folder):
    """Return the model through a file, unless that would lack a structure that it refuses."""
    try:
        list(model.rewards.values())
    except imc.UnsupportedError:
        return model
    return imc.load(*imc.save(model, folder / "left.umb"))


@pytest.mark.parametrize("turn", ROUNDS)
@pytest.mark.parametrize("kind", POLICY_KINDS, ids=", ".join)
@pytest.mark.filterwarnings("ignore::imc_verify.errors.ModelWarning")
def test_every_query_has_the_value_that_the_policy_gives_it(kind, turn, tmp_path):
    rng, compared = random.Random(f"{kind} {turn}"), 0
    while compared < 6:
        tiny, model = random_mdp(rng)
        policy = as_given(random_policy(rng, tiny, kind), model, tmp_path)
        try:
            left = model.under(policy)
        except imc.UnsupportedError as error:
            assert {"partial", "randomised"} <= set(kind) and "need vertices" in str(error)
            continue
        assert left.kind == "dtmc" or "partial" in kind
        left = saved(left, tmp_path) if rng.random() < 0.5 else left
        texts = [random_query(rng, [*MONITORS, *SOME_PATH]) for _ in range(3)]
        compared += sum(agrees(model, policy, left, text) for text in texts)


@pytest.mark.parametrize("turn", ROUNDS)
@pytest.mark.parametrize("file", [None, "witness.csv", "witness.json"])
@pytest.mark.parametrize("word", ['"goal" ]', "<=", "X", "G F", '{{"cost"}}<='])
@pytest.mark.filterwarnings("ignore::imc_verify.errors.ModelWarning")
def test_a_witness_leaves_a_model_with_the_optimal_value(word, file, turn, tmp_path):
    rng = random.Random(f"{word} {file} {turn}")
    _, model = random_mdp(rng)
    queries = [query for query in MONITORS if word in query and query[0] == "P"]
    text = rng.choice(queries).format(named(rng.choice(DIRECTIONS)))
    best = imc.check(model, text, exact=True, witness=True)
    policy = best.witness
    if file:
        imc.save_witness(model, best, policy := tmp_path / file)
    left = model.under(policy)
    assert answers(left, text) == answers(model, text)
    assert agrees(model, policy, left, random_query(rng, [q for q in MONITORS if "{{" not in q]))


@pytest.mark.parametrize(
    "policy", [[1, 0, 0], np.array([1, 0, 0]), {0: "ferry"}, lambda state: "ferry"]
)
def test_a_plain_policy_keeps_the_states(crossing, policy):
    chain = pickle.loads(pickle.dumps(crossing.under(policy)))
    assert (chain.kind, chain.choice_count, chain.action(0)) == ("dtmc", 3, "ferry")
    assert [chain.state(x) for x in range(3)] == [crossing.state(x) for x in range(3)]
    assert exact(chain, 'Pmin=? [ F "across" ]') == F(9, 10)
    assert chain.under([0, 0, 0]) is chain


def test_an_integer_that_is_also_a_name_is_told():
    with pytest.warns(imc.ModelWarning):
        model = imc.from_trajectories(
            {"state": ["s"] * 3, "action": [0, 2, 3], "next": list("sab")}
        )
    with pytest.warns(imc.ModelWarning, match="taken for a position"):
        model.under({"s": 2})


def test_a_draw_takes_no_step():
    rows = [[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0], [0, 0, 1]]
    costs = {"cost": [3, 6, 0, 0]}
    model = imc.from_intervals(rows, rows, choices_per_state=[2, 1, 1], choice_rewards=costs)
    chain = model.under({0: [F(1, 3), F(2, 3)]})
    assert chain.exact_row(0) == dict.fromkeys(range(3), (F(1, 3), F(1, 3)))
    assert exact(chain, "P=? [ X s=1 ]") == F(1, 3)
    assert exact(chain, "R=? [ C<=2 ]") == 5 + F(5, 3)


def test_a_price_of_the_action_and_a_prize_of_the_successor():
    upper = np.vstack([[0, 0.9, 0.5], [0, 0.3, 1], np.eye(3)[1:]])
    earned = {"net": np.add.outer([1, 2, 0, 0], [0, 10, 0])}
    model = imc.from_intervals(upper / 2, upper, choices_per_state=[2, 1, 1], choice_rewards=earned)
    chain = model.under({0: [0.25, 0.75]})
    assert exact(chain, "Rmin=? [ C<=1 ]") == F(1, 4) * (1 + 5) + F(3, 4) * (2 + F(3, 2))


def test_one_rows_spare_mass_does_not_go_to_anothers_successors():
    """Intervals of [0, 1/2] for all four successors would let the first two have everything."""
    upper = np.vstack([[0, 1, 1, 0, 0], [0, 0, 0, 1, 1], np.eye(5)[1:]])
    model = imc.from_intervals(0 * upper, upper, choices_per_state=[2, 1, 1, 1, 1])
    chain = model.under({0: [0.5, 0.5]})
    assert (chain.kind, chain.choice_count) == ("dtmc", 4 + 4)
    assert exact(chain, "Pmax=? [ X s=1 | s=2 ]") == F(1, 2)


def test_a_witness_by_step_becomes_a_counter(crossing):
    best = imc.check(crossing, 'Pmaxmin=? [ F<=3 "across" ]', witness=True)
    chain = crossing.under(best.witness)
    assert chain.kind == "dtmc" and exact(chain, 'Pmin=? [ F<=3 "across" ]') == F(33, 40)
    waiting = [x for x in range(chain.state_count) if chain.state(x)["place"] == 0]
    assert [chain.state(x)["policy_step"] for x in waiting] == [0, 1, 2]
    assert [chain.action(x) for x in waiting] == ["ferry", "ferry", "bridge"]
    counted = imc.check(chain, "filter(count, place=0 & policy_step>0)")
    assert (counted.value, counted.warnings) == (2, ())
    assert not imc.check(chain, 'filter(max, Pmin=? [ X "across" ], "init")').warnings
    for text in ('Pmin=? [ X "init" ]', "Pmin=? [ F P>0 [ X true ] ]", "filter(count, place=0)"):
        with pytest.warns(imc.ModelWarning, match="tell the copies of a state apart"):
            imc.check(chain, text)


@pytest.mark.parametrize("is_saved", [False, True])
@pytest.mark.filterwarnings("ignore:PRISM and Storm")
def test_names_serve_for_all_copies_of_a_state(is_saved, tmp_path):
    rows = [[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
    names = ["hub", "left", "right", "island"]
    model = imc.from_intervals(rows, rows, choices_per_state=[2, 1, 1, 1], state_names=names)
    both = '(G F "left") & (G F "right")'
    chain = model.under(imc.check(model, f"Pmax=? [ {both} ]", witness=True).witness)
    if is_saved:
        chain = imc.load(*imc.save(chain, tmp_path / "m.umb"))
    chain = pickle.loads(pickle.dumps(chain))
    assert chain.kind == "dtmc" and exact(chain, f"P=? [ {both} ]") == 1
    assert exact(chain, 'S=? [ "hub" ]') == F(1, 2) and exact(chain, 'P=? [ F "island" ]') == 0
    assert imc.classes(chain, "hub").target.tolist() == [n[0] == "hub" for n in chain.state_names]
    states = map(chain.state, range(chain.state_count))
    assert chain.state_names == tuple((names[x["s"]], x["policy_memory"]) for x in states)
    assert model.under([0, 0, 0, 0]).state_names == model.state_names


def test_a_partial_policy_leaves_an_mdp_and_says_so(crossing):
    with pytest.warns(imc.ModelWarning, match="free in 1 state, such as place=0, policy_step=1"):
        left = crossing.under(np.array([[1, 0, 0]]))
    assert left.kind == "mdp"
    chain = left.under(lambda state: "bridge")
    assert exact(chain, 'Pmin=? [ F "across" ]') == exact(
        crossing, 'Pmin=? [ F "across" ]', policy=np.array([[1, 0, 0], [0, 0, 0]])
    )


def test_formulas_of_the_source_stay_and_storm_gets_the_chain():
    text = (EXAMPLES / "crossing.prism").read_text() + "const int K = 0; formula waits = place=K;"
    chain = imc.loads(text).under({0: "ferry"})
    result = imc.check(chain, "Pmax=? [ X !waits ]", cross_check=True)
    assert result.cross_check == "agree"


@pytest.mark.parametrize("policy", ["coin", "by step"])
def test_the_chain_has_certificates_witnesses_and_tables(crossing, policy):
    text = 'Pmin=? [ F "across" ]'
    given = (
        EXAMPLES / "coin.csv"
        if policy == "coin"
        else imc.check(crossing, 'Pmaxmin=? [ F<=3 "across" ]', witness=True).witness
    )
    chain, expected = crossing.under(given), exact(crossing, text, policy=given)
    result = imc.check(chain, text, certificate=True, witness=True)
    assert result.bounds[0] <= expected <= result.bounds[1]
    assert len(result.to_pandas()) == result.witness.matrix.shape[0] == chain.state_count
    (claim,) = imc.verify(chain, result.certificate)
    assert claim.bounds[0] <= expected <= claim.bounds[1]


def test_the_command_exports_the_chain(tmp_path, capsys):
    source, out, plan = (
        str(x) for x in (EXAMPLES / "crossing.prism", tmp_path / "m.drn", tmp_path / "p.csv")
    )
    assert main(["export", source, out, "--policy", str(EXAMPLES / "coin.csv")]) == 0
    assert "interval DTMC" in capsys.readouterr().out
    assert exact(imc.load(out), 'Pmin=? [ F "across" ]') == F(39, 50)
    asked = ["-p", 'Pmaxmin=? [ F "across" ]', "-p", 'Pminmin=? [ F "across" ]']
    assert main(["check", source, *asked, "--witness", plan]) == 0
    assert main(["export", source, out, "--policy", plan]) == 2
    assert "witnesses of 2 properties" in capsys.readouterr().err


def test_a_draw_averages_its_rewards_in_any_order_of_the_rows():
    """The first two rows share no successor, and the third links them."""
    steps = np.zeros((5, 3, 5))
    steps[0], steps[1:, 0] = (
        np.array([[0, 1, 1, 0, 0], [0, 0, 0, 1, 1], [0, 0, 1, 1, 0]]) / 2,
        np.eye(5)[1:],
    )
    earned = np.zeros((5, 3, 5))
    earned[0] = np.add.outer([10, 20, 60], range(5))
    model = imc.from_contamination(steps, 0.5, axes="SAS", choice_rewards={"r": earned})
    chain = model.under({0: [0.5, 0.25, 0.25]})
    least = F(1, 2) * F(45, 4) + F(1, 4) * F(93, 4) + F(1, 4) * F(249, 4)
    assert exact(chain, "Rmin=? [ C<=1 ]") == least
