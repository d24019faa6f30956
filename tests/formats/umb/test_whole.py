"""A saved UMB file gives back the whole model, and Storm still opens it."""

import enum
import json
import pickle
import random
import tarfile
import warnings
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest
import stormpy
from formats.examples import archive, labels_of, read, rows_of
from formats.test_mutations import mutate_json, mutated_bytes
from samples import ROUNDS
from tiny_models import KINDS, blown_up, tiny_model

import imc_verify as imc
from imc_verify.formats.umb import exact

pytestmark = pytest.mark.filterwarnings("ignore::imc_verify.errors.ModelWarning")
SAMPLES = Path(__file__).parents[1] / "version2"
THIRDS = "dtmc module m s:[0..1]; [] true -> 1/3:(s'=0) + 2/3:(s'=1); endmodule"


def earned(model, name, greatest):
    """What each state earns, and each choice on the way to each successor."""
    rewards, rows = model.rewards[name].resolved(greatest=greatest), model.rows

    def at(amounts, index):
        return amounts.exactly(index) if amounts else 0

    steps = {
        (choice, rows.successor[entry]): at(rewards.choices, choice) + at(rewards.entries, entry)
        for choice in range(model.choice_count)
        for entry in range(*rows.entry_start[choice : choice + 2])
    }
    return [at(rewards.states, x) for x in range(model.state_count)], steps


def everything(model):
    return {
        "kinds": (model.kind, type(model.rows)),
        "rows": rows_of(model),
        "labels": labels_of(model),
        "states": list(map(model.state, range(model.state_count))),
        "names": model.state_names,
        "actions": list(map(model.action, range(model.choice_count))),
        "constants": model.constants,
        "rewards": [(n, earned(model, n, False), earned(model, n, True)) for n in model.rewards],
    }


def kept(model, folder):
    """Return the model through a file, of which Storm must see all states and transitions."""
    (path,) = imc.save(model, folder / "m.umb")
    again, theirs = imc.load(path), stormpy.build_model_from_umb(str(path))
    assert (theirs.nr_states, theirs.nr_transitions) == (model.state_count, model.transition_count)
    assert everything(again) == everything(model) and again.warnings == ()
    return again


@pytest.mark.parametrize("turn", ROUNDS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_nasty", [False, True])
def test_random_models_with_every_kind_of_reward(kind, is_nasty, turn, tmp_path):
    for seed in range(3 * turn, 3 * turn + 3):
        model = blown_up(tiny_model(kind, seed, is_nasty), 1 + seed % 3, 4)
        kept(pickle.loads(pickle.dumps(kept(model, tmp_path))), tmp_path)


BUILDERS = {
    "precise": lambda p, **more: imc.from_intervals(p, p, **more),
    "rescaled": lambda p, **more: imc.from_intervals(p * 1.000001, p * 1.000001, **more),
    "intervals": lambda p, **more: imc.from_intervals(p * (p > 0.3) * 0.9, p * 2.1, **more),
    "tight": lambda p, **more: imc.from_intervals(p, p + 0.1, **more),
    "contaminated": lambda p, **more: imc.from_contamination(p, 0.1, **more),
    "balls": lambda p, **more: imc.from_balls(p, p[:, 0], **more),
    "balls on all": lambda p, **more: imc.from_balls(p, p[:, 0], on="all", **more),
    "widened": lambda p, **more: imc.widen(imc.from_intervals(p, p, **more), "tv", F(1, 7)),
    "counts": lambda p, **more: imc.from_counts(np.ceil(p * 30), **more),
    "counted balls": lambda p, **more: imc.from_counts(np.ceil(p * 30), sets="balls", **more),
}


@pytest.mark.parametrize("turn", ROUNDS)
@pytest.mark.parametrize("builder", BUILDERS)
def test_models_from_doubles(builder, turn, tmp_path):
    rng = np.random.default_rng(turn)
    weights = rng.random((8, 4)) * (rng.random((8, 4)) < 0.6) + np.tile(np.eye(4), (2, 1)) / 9
    model = BUILDERS[builder](
        weights / weights.sum(axis=1, keepdims=True),
        choices_per_state=2,
        state_names=list("wxyz"),
        choice_rewards={"toll": rng.random((8, 4)), "fee": rng.random(8) - 0.5},
    )
    again, query = kept(model, tmp_path), 'R{"toll"}maxmin=? [ C<=3 ]'
    assert imc.check(again, query, exact=True) == imc.check(model, query, exact=True).exact


def test_a_program_keeps_its_constants_and_the_order_of_its_rewards(tmp_path):
    text = """mdp const int K; module m s:[0..1]; [go] true -> 1/K:(s'=0) + 1-1/K:(s'=1); endmodule
        rewards [go] s=0 : [1/3,2]; endrewards rewards s=0 : 1/7; endrewards"""
    again = kept(imc.loads(text, constants={"K": 3}), tmp_path)
    assert imc.check(again, "Rmaxmin=? [ F s=1 ]", exact=True).exact == F(1, 2)
    assert imc.check(again, "R{2}max=? [ F s=1 ]", exact=True).exact == F(3, 14)


def test_an_irrational_reward_leaves_the_rows_exact_and_the_refusal_in_place(tmp_path):
    model = imc.loads(THIRDS + " rewards true : pow(2, 0.5); endrewards")
    imc.check(model, "R=? [ C<=1 ]")
    again = kept(model, tmp_path)
    assert imc.check(again, "R=? [ C<=1 ]").value == pytest.approx(2**0.5)
    with pytest.raises(imc.UnsupportedError, match="irrational"):
        imc.check(again, "R=? [ C<=1 ]", exact=True)


def test_storms_rewards_stay_without_an_order(tmp_path):
    model = imc.loads(THIRDS + ' rewards "a" true : 1; endrewards rewards "b" true : 2; endrewards')
    again = kept(imc.from_stormpy(imc.to_stormpy(model)), tmp_path)
    with pytest.raises(imc.InputError, match="name"):
        imc.check(again, "R=? [ C<=1 ]")


def test_numbers_are_rounded_on_request_or_with_a_warning(tmp_path, monkeypatch):
    model, path = (
        imc.loads(THIRDS.replace("1/3", "1/pow(3.0,40)").replace("2/3", "1-1/pow(3.0,40)")),
        tmp_path / "m.umb",
    )
    assert kept(model, tmp_path).exact_row(0)[0][0] == F(1, 3**40)
    assert (
        0
        < abs(imc.load(*imc.save(model, path, numbers="double")).exact_row(0)[0][0] * 3**40 - 1)
        < 1e-15
    )
    monkeypatch.setattr(exact, "MOST_COMPUTED", 3)
    with pytest.warns(imc.ModelWarning, match="4 probabilities are rounded"):
        imc.save(model, path)


def test_an_integer_stays_the_index_of_an_action(tmp_path):
    steps = np.array([[[0, 0], [0, 1]], [[1, 0], [0, 0]], [[0, 1], [0, 0]]])
    again = kept(imc.from_intervals(steps, steps, axes="ASS"), tmp_path)
    assert imc.check(again, "Pmax=? [ X s=1 ]", policy=[1, 0]).value == 0
    assert rows_of(again.under([2, 0]))[0] == [{1: (1, 1)}]


def loops(names):
    return imc.from_intervals(np.eye(len(names)), np.eye(len(names)), state_names=names)


def test_names_keep_their_types(tmp_path):
    names = ["7", 7, 2.5, "", 'a "b"\n', "café", (0, ("x", None)), F(1, 3), Decimal("0.10")]
    names += [date(2020, 1, 2), datetime(2020, 1, 2, 3), timedelta(3), b"\0", frozenset("ab")]
    assert list(map(type, kept(loops(names), tmp_path).state_names)) == list(map(type, names))


def test_a_name_of_another_type_becomes_its_text(tmp_path):
    colours = list(enum.Enum("Colour", "RED BLUE"))
    with pytest.warns(imc.ModelWarning, match="type Colour.*saved as text"):
        again = imc.load(*imc.save(loops(colours), tmp_path / "m.umb"))
    assert again.state_names == ("Colour.RED", "Colour.BLUE")
    with pytest.warns(imc.ModelWarning, match="lose their names"):
        again = imc.load(*imc.save(loops([*colours, "Colour.RED"]), tmp_path / "m.umb"))
    assert again.state_names is None


def test_storm_sees_the_intervals_around_a_ball(tmp_path):
    centre = np.vstack([[0, 0.25, 0.25, 0.25, 0.25], np.eye(5)[1:]])
    model = imc.from_balls(centre, 0.125, labels={"goal": [1, 2]})
    theirs = stormpy.build_model_from_umb(str(*imc.save(model, tmp_path / "m.umb")))
    bounds = [(e.value.lower(), e.value.upper()) for e in theirs.transition_matrix.get_row(0)]
    assert bounds == [(0.125, 0.375)] * 4


def test_the_sample_of_balls_in_version_2():
    model = imc.load(SAMPLES / "shop.umb")
    assert (model.kind, model.state_names) == ("mdp", ("new", ("paying", 2), 7))
    assert rows_of(model) == [
        [{1: (F(1, 3), F(1, 7)), 2: (F(2, 3), F(1, 7))}, {2: (1, 0)}],
        [{1: (1, 0)}],
        [{2: (1, 0)}],
    ]
    assert imc.check(model, 'R{"gain"}maxmin=? [ C ]', exact=True).exact == 21 * (F(1, 3) - F(1, 7))


def test_the_sample_of_a_policys_chain_in_version_2():
    model = imc.load(SAMPLES / "plan.umb")
    assert (model.kind, model.constants) == ("dtmc", {"K": 3})
    assert [model.state(x) for x in range(3)] == [
        {"s": s, "policy_step": step} for s, step in [(0, 0), (0, 1), (1, 1)]
    ]
    assert rows_of(model)[:2] == [[{1: (F(1, 3),) * 2, 2: (F(2, 3),) * 2}], [{2: (1, 1)}]]
    assert [model.action(choice) for choice in range(2)] == ["try", "pay"]
    ends = imc.check(model, "R=? [ F s=1 ]", exact=True).ends
    assert [end.exact for end in ends] == [1 + F(5, 3), 2 + F(5, 3)]
    assert imc.check(model, "filter(count, s=0)").warnings


def members_of(name):
    with tarfile.open(SAMPLES / name) as tar:
        members = {each.name: tar.extractfile(each).read() for each in tar}
    return members | {"index.json": json.loads(members["index.json"])}


def test_a_later_version_is_refused(tmp_path):
    members = members_of("shop.umb")
    members["index.json"]["file-data"]["parameters"]["imc-verify"]["version"] = 3
    with pytest.raises(imc.UnsupportedError, match=r"m\.umb: version 3"):
        read(tmp_path, {"m.umb": archive(members)})


def test_a_file_that_another_tool_changed(tmp_path):
    members, bounds = members_of("shop.umb"), "branch-to-probability.bin"
    changed = np.frombuffer(members[bounds]) + np.eye(10)[0] / 100
    with pytest.raises(imc.InputError, match="contradicts the probabilities"):
        read(tmp_path, {"m.umb": archive(members | {bounds: changed.tobytes()})})
    standard = {name: content for name, content in members.items() if "imc-verify" not in name}
    with pytest.raises(imc.InputError, match="the archive has no imc-verify/"):
        read(tmp_path, {"m.umb": archive(standard)})


@pytest.mark.parametrize("turn", ROUNDS)
@pytest.mark.parametrize("name", ["shop.umb", "plan.umb"])
def test_a_damaged_extension_gives_a_model_or_our_error(name, turn, tmp_path):
    rng = random.Random(turn)
    for _ in range(100):
        members = members_of(name)
        index, part = members["index.json"], rng.choice(list(members)[1:] * 2 + [None] * 20)
        if part:
            members[part] = mutated_bytes(rng, members[part])
        else:
            mutate_json(rng, index["file-data"]["parameters"])
        with suppress(imc.InputError), warnings.catch_warnings(action="error"):
            assert everything(read(tmp_path, {"m.umb": archive(members)}))["labels"]["init"]
