"""Names that look like something else: like positions, comments, labels or each other."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import imc_verify as imc

COMPOSED, DECOMPOSED = "caf\u00e9", "cafe\u0301"
WON = 'Pmax=? [ F "goal" ]'
SWITCH = "mdp module m s:[0..2]; [a] s=0 -> (s'=1); [b] s=0 -> (s'=2); [] s>0 -> true; endmodule"


def lottery(states, actions):
    """In the first state, the action at position k wins with probability (k + 1) / 10."""
    rows = [[0, (k + 1) / 10, (9 - k) / 10] for k in range(len(actions))] + [[0, 1, 0], [0, 0, 1]]
    pairs = [(states[0], action) for action in actions] + [(s, actions[0]) for s in states[1:]]
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(pairs), states)
    with warnings.catch_warnings(action="ignore"):
        return imc.from_intervals(table, table, labels={"goal": [1]})


def by_index():
    """Like a lottery, with the actions 1 and 2 of three."""
    steps = np.zeros((3, 3, 3))
    steps[1, 0], steps[2, 0], steps[2, 1, 1], steps[0, 2, 2] = [0, 0.2, 0.8], [0, 0.3, 0.7], 1, 1
    return imc.from_intervals(steps, steps, axes="ASS", labels={"goal": [1]})


@pytest.fixture
def outcome(tmp_path):
    """Return the value in tenths and the warnings. A text is the content of a file."""

    def outcome(model, policy, query=WON):
        if isinstance(policy, str):
            (tmp_path / "p.csv").write_text(policy, encoding="utf-8")
            policy = tmp_path / "p.csv"
        with warnings.catch_warnings(action="ignore"):
            found = imc.check(model, query, policy=policy, exact=True)
        return 10 * found.exact, " ".join(found.warnings)

    return outcome


@pytest.mark.parametrize(
    ("policy", "tenths", "warning"),
    [
        ({"a": 0}, 1, ""),
        ({"a": "2"}, 2, ""),
        ("state,action\na,2\n", 2, ""),
        ("state,action\na,2.0\n", 2, ""),
        ("state,choice\na,2\n", 3, ""),
        ({"a": 2}, 3, 'for the action named 2, write "2"'),
        (lambda _: 2, 3, "taken for a position"),
        (np.array([2, 0, 0]), 3, "taken for a position"),
        (np.array([[2, 0, 0]]), 3, "taken for a position"),
        ({"a": {2: 1}}, 3, "taken for a position"),
        ("state,action\na,1\n", 2, "p.csv:2: in state 'a' the policy's 1 is taken for a position"),
    ],
)
def test_actions_that_are_integers(outcome, policy, tenths, warning):
    value, said = outcome(lottery(["a", "b", "c"], [0, 2, 3]), policy)
    assert value == tenths and warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    ("policy", "tenths", "warning"),
    [
        ({"1": "go"}, 1, ""),
        ({0: "go"}, 1, ""),
        ("state,action\n1,go\n", 1, ""),
        ("state,action\n1.0,go\n", 1, ""),
        ({1: "go"}, 2, 'for the state named 1, write "1"'),
        (pd.Series({1: "go"}), 2, "taken for a position"),
        ("s,action\n1,go\n", 2, "head the column `state` to give names"),
        ("state,action\n0,go\n", 1, "no state is named 0"),
    ],
)
def test_states_that_are_integers(outcome, policy, tenths, warning):
    value, said = outcome(lottery([1, 8, 9], ["go", "stop"]), policy)
    assert value == tenths and warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    "policy",
    [
        [1, 2, 0],
        np.array([[1, 2, 0]]),
        np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]], float),
        {0: "1"},
        lambda _: 1,
        "state,action\n0,1\n",
        "s,choice\n0,1\n",
    ],
)
def test_in_arrays_by_action_an_integer_is_the_actions_index(outcome, policy):
    assert outcome(by_index(), policy) == (2, "")


@pytest.mark.parametrize("path", ['F "goal"', 'F<=2 "goal"', '(X "goal") & (X X "goal")'])
def test_a_witness_of_arrays_by_action_is_read_back(outcome, path):
    witness = imc.check(by_index(), f"Pmin=? [ {path} ]", witness=True).witness
    assert outcome(by_index(), witness) == (2, "")


def test_a_witness_whose_names_do_not_fit(outcome):
    model = lottery(["a", "b", "c"], ["go", "stop"])
    witness = imc.check(model, WON, witness=True).witness
    value, said = outcome(model, replace(witness, scheduler=0 * witness.scheduler))
    assert value == 1 and "which is go in this model, but stop in the witness" in said


@pytest.mark.parametrize(
    ("model", "policy", "message"),
    [
        (by_index(), [0, 2, 0], "the action 0 is not available in state s=0"),
        (by_index(), [7, 2, 0], "the action 7 is not available"),
        (lottery(["a", "b", "c"], [0, 2, 3]), {"a": 3}, 'write the name as "3"'),
        (lottery(["a", "b", "c"], ["go"]), {"a": "Go"}, "the action Go is not enabled"),
        (lottery(["well", "b", "c"], ["go"]), {"Well": "go"}, 'did you mean "well"'),
        (lottery(["well", "b", "c"], ["go"]), "state,action\nWell,go\n", "p.csv:2: .* no state"),
    ],
)
def test_refusals(outcome, model, policy, message):
    with pytest.raises(imc.InputError, match=message):
        outcome(model, policy)


@pytest.mark.parametrize("name", ["#1 plan", "//host"])
def test_a_name_that_begins_like_a_comment(outcome, name):
    model = lottery([name, "b", "c"], ["#go", "stop"])
    assert outcome(model, f"# Plan\nstate,action\n# a remark, at last\n{name},#go\n") == (1, "")
    assert outcome(model, f"action,state\n#go,{name}\n#stop,{name}\n") == (1, "")
    assert "taken for a comment" in outcome(model, f"state,action\n{name}s,#go\nb,#go\n")[1]


@pytest.mark.parametrize(("own", "typed"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
def test_a_name_in_its_other_unicode_form(outcome, own, typed):
    model = lottery([own, "b", "c"], [own, "stop"])
    for policy in ({typed: typed}, f"state,action\n{typed},{typed}\n"):
        assert outcome(model, policy) == (1, "")
    steps = [[0.5, 0.5], [0, 1]]
    chain = imc.from_intervals(
        steps,
        steps,
        state_names=[own, "b"],
        initial=typed,
        labels={f"{own}s": [typed]},
        rewards={own: pd.Series({"b": 0, typed: 3})},
    )
    assert imc.check(chain, f'P=? [ X "{typed}" & "{typed}s" ]').value == pytest.approx(0.5)
    assert imc.check(chain, f'R{{"{typed}"}}=? [ F "b" ]').value == pytest.approx(6)
    assert imc.hitting_probability(chain, typed, "min").value == 1
    table = pd.DataFrame(steps, [own, "b"], [typed, "b"])
    assert imc.from_intervals(table, table).state_count == 2
    with pytest.raises(imc.InputError, match="two Unicode forms"):
        imc.from_vertices(steps, state_names=[own, typed])


def test_names_that_differ_only_in_case(outcome):
    table = pd.DataFrame([[0.75, 0.25], [0, 1]], ["Aa", "aa"], ["Aa", "aa"])
    with pytest.warns(imc.ModelWarning, match="'Aa', 'aa' look alike"):
        imc.from_balls(table, 0)
    chain = imc.from_balls(table, 0, state_names=["Aa", "aa"])
    assert not chain.warnings and imc.check(chain, 'P=? [ X "aa" ]').value == pytest.approx(0.25)
    assert outcome(lottery(["A", "a", "c"], ["Go", "go"]), "state,action\nA,Go\n") == (1, "")


@pytest.mark.parametrize("name", ["init", "deadlock"])
def test_a_state_that_is_named_like_a_built_in_label(name):
    with pytest.warns(imc.ModelWarning, match=f'"{name}" is the built-in label .* write s=1'):
        imc.from_vertices(np.eye(2), state_names=["boot", name])
    assert not imc.from_vertices(np.eye(2), state_names=["init", "run"]).warnings


def test_an_integer_in_a_label_or_target_that_is_also_a_name():
    steps, names = [[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]], ["1", "2", "3"]
    with pytest.warns(imc.ModelWarning, match="in the label \"goal\", 2 is .* named '3'"):
        imc.from_vertices(steps, state_names=names, labels={"goal": [2]})
    chain = imc.from_vertices(steps, state_names=names, labels={"goal": ["2"]})
    assert not chain.warnings and imc.check(chain, WON).value == pytest.approx(0.25)
    for target in (2, [2], np.array(2)):
        with pytest.warns(imc.ModelWarning, match="in the target, 2 is taken for a position"):
            assert imc.hitting_probability(chain, target, "min").value == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("text", "tenths", "warning"),
    [
        ("S;Action;Remarks\n0;b;the safe one\n", 0, ""),
        ("Who,S,ACTION,Probability\nme,0,a,30%\nyou,0,b,70%\n", 3, ""),
        ("s,Step,Last step,Action\n0,0,5,b\n", 0, ""),
        ("# s,action\n0,b\n", 0, ""),
        (",s,action\n7,0,b\n", 0, ""),
        ("# s,action\n0.000e+00,1.000e+00\n", 0, ""),
        ("s;step;last_step;action\n0;0;2.000;b\n", 0, "p.csv:2: 2.000 is taken for 2"),
        ("s,action,Q\n0,b,0.5\n", 0, "the column Q is ignored"),
    ],
)
def test_headings_in_other_case_and_extra_columns(outcome, text, tenths, warning):
    value, said = outcome(imc.loads(SWITCH), text, "Pmax=? [ F s=1 ]")
    assert value == tenths and warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s,action,steps\n0,b,1\n", 'no variable steps; did you mean "step"'),
        ("s,action,p\n0,a,0.5\n0,b,0.5\n", "several actions .* the column p is ignored"),
        ("s,action\n#N/A,b\n1,\n", "p.csv:2: the model has no state s=#n/a"),
        ("s,action\n5e-1,b\n", "no state s=5e-1"),
        ("s,S,action\n0,1,b\n", "two columns are named s"),
        ("s,action,Action\n0,a,b\n", "two columns are named Action"),
        ('s,action,note\n1,,"open\n0,b,\n', "p.csv:2: a quotation mark is not closed"),
        ("s,action,initial\n0,b,yes\n", "initial must be true, false or a probability"),
    ],
)
def test_a_column_that_could_matter_is_not_passed_over(outcome, text, message):
    with pytest.raises(imc.InputError, match=message):
        outcome(imc.loads(SWITCH), text, "Pmax=? [ F s=1 ]")


def test_a_witness_as_a_spreadsheet_saves_it(outcome):
    head = "Property;Attains;S;Note;Choice;Action;S';Probability;Guarantee;Checked by\n"
    rows = "P;value;0;x;1;b;2;1;0;me\nP;value;1;;0;;1;1;1;me\nP;value;2;;0;;2;1;0;you\n"
    assert outcome(imc.loads(SWITCH), head + rows, "Pmax=? [ F s=1 ]") == (0, "")
    with pytest.raises(imc.InputError, match="keep the order of its columns"):
        outcome(by_index(), head.replace("Choice;Action", "Action;Choice") + rows)


def test_variables_that_differ_only_in_case(outcome):
    model = imc.loads(SWITCH.replace("s:[0..2];", "s:[0..2]; S:[1..2];"))
    assert outcome(model, "S,s,Action\n1,0,b\n", "Pmax=? [ F s=1 ]") == (0, "")


@pytest.mark.parametrize(
    "policy",
    [
        lambda state: pd.Series({"y": 0.75, "x": 0.25}),
        {"start": pd.Series(list("yxyy")).value_counts(normalize=True)},
        {"start": pd.Series({1: 0.75, 0: 0.25})},
        {"start": pd.Series([0.25, 0.75])},
        {"start": pd.Series({"first": 0.25, "second": 0.75})},
        pl.DataFrame({"y": [0.75, 0.0, 0.0], "x": [0.25, 1.0, 1.0]}),
        pl.DataFrame({"state": ["won", "start"], "y": [0.0, 0.75], "x": [1.0, 0.25]}),
    ],
)
def test_labelled_probabilities_go_by_their_actions(policy):
    model = lottery(["start", "won", "lost"], ["x", "y"])
    assert imc.check(model, WON, policy=policy).value == pytest.approx(0.25 * 0.1 + 0.75 * 0.2)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_with_a_column_of_actions_is_not_read_as_numbers(library):
    policy = library.DataFrame({"state": [0, 1], "action": [1, 0]})
    model = imc.from_balls([np.eye(2), np.eye(2)[::-1]], 0, axes="ASS")
    with pytest.raises(imc.InputError, match="only from a CSV file"):
        imc.check(model, "Pmax=? [ X s=1 ]", policy=policy)
