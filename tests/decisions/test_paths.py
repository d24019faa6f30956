"""Explanations, simulations and distributions."""

import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
import tiny_questions as tq
from samples import ROUNDS
from scipy.sparse import csr_array, diags_array
from tiny_models import COUNT, GOAL, KINDS, tiny_model

import imc_verify
from imc_verify import InputError, check, distribution, simulate


def shown(result):
    return [[step.action for step in path.steps] for path in result.explanation.paths]


def test_the_likeliest_paths_that_break_a_threshold(van):
    result = check(van, 'P<=0.1 [ F "ditch" ]', explain=True)
    first, second = result.explanation.paths
    assert shown(result) == [["pass"], ["pass", "pass"]]
    assert (first.probability, second.probability) == pytest.approx((0.1, 0.09))
    assert [step.changes for step in second.steps] == [{"leg": 1}, {"ditch": True}]
    assert "[pass]  ditch=true  0.1" in str(result.explanation)
    assert check(van, 'P<=0.5 [ F "ditch" ]', explain=True).explanation is None


def test_paths_count_steps_and_rewards(van):
    late = check(van, "Pmax>0.99 [ F<=1 leg=1 ]", explain=True)
    assert [(len(it.steps), it.probability) for it in late.explanation.paths] == [(1, 0.1)]
    dear = check(van, 'R{"fuel"}<=20 [ C ]', explain=True).explanation.paths
    assert [(it.reward, round(it.probability, 9)) for it in dear] == [(24, 0.81), (24, 0.09)]
    lost = check(van, 'R{"fuel"}<=20 [ F "arrived" ]', explain=True).explanation
    assert "miss the target" in lost.about and "for ever" in lost.paths[0].ending


def test_a_lasso(van, illness):
    [path] = check(van, 'A [ F "arrived" ]', explain=True).explanation.paths
    assert [step.changes for step in path.steps[path.loop :]] == [{}]
    [path] = check(illness, 'E [ F "ill" & (F "dead") ]', explain=True).explanation.paths
    assert [step.changes for step in path.steps] == [{"s": 1}, {"s": 2}] and path.loop is None


def test_paths_in_continuous_time_have_the_chances_of_their_jumps(illness):
    [path] = check(illness, 'P<0.5 [ F "ill" ]', explain=True).explanation.paths
    assert path.probability == pytest.approx(20 / 21)
    timed = check(illness, 'P<0.01 [ F<=1 "ill" ]', explain=True)
    assert timed.explanation is None and "no explanation" in timed.notes[0]


def test_paths_under_a_randomised_policy(crossing):
    coin = {0: {"bridge": 0.25, "ferry": 0.75}}
    result = check(crossing, "P<0.01 [ F place=2 ]", policy=coin, explain=True)
    assert shown(result)[0] == ["bridge"]
    assert result.explanation.paths[0].probability == pytest.approx(0.25 * 0.4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_likeliest_path_is_that_of_the_witness(kind):
    found = 0
    for seed in (20 * turn + at for turn in ROUNDS for at in range(20)):
        model = tq.started(tiny_model(kind, seed, False))
        result = check(model, 'Pmaxmin=? [ F "goal" ]', explain=True, witness=True)
        matrix, best = result.witness.matrix.toarray(), np.eye(COUNT)[GOAL]
        for _ in range(COUNT):
            best = np.maximum(best, (matrix * best).max(axis=1))
        if best[0] > 0:
            chances = [path.probability for path in result.explanation.paths]
            assert chances[0] == pytest.approx(best[0]) and sum(chances) <= result.value + 1e-9
            found += 1
    assert found > 3


def arrivals(table, column, value):
    return len(np.unique(table["path"][table[column] == value])) / (table["path"].max() + 1)


def near(truth, count=20_000):
    return pytest.approx(truth, abs=4 * math.sqrt(truth * (1 - truth) / count))


def test_a_seed_fixes_the_paths(van):
    first, same, other = (simulate(van, paths=30, steps=4, seed=it).to_pandas() for it in (1, 1, 2))
    assert first.equals(same) and not first.equals(other) and len(first) == 30 * 5
    assert list(first) == ["path", "step", "state", "leg", "ditch", "action", "hours", "fuel"]


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"nature": 'Pmaxmin=? [ F "across" ]'}, 0.9),
        ({"nature": 'Pmin=? [ F "across" ]', "policy": {0: "bridge"}}, 0.6),
        ({"nature": 'Pmaxmin=? [ F<=3 "across" ]', "steps": 3}, 0.825),
        ({"nature": 'Pmaxmin=? [ (X place=0) & (F "across") ]'}, 0.45 * 0.9),
        ({"policy": {0: "bridge"}}, 0.8),
    ],
)
def test_paths_under_a_policy_and_a_nature(crossing, options, truth):
    table = simulate(crossing, paths=20_000, until="place>0", seed=3, **options)
    arrives = (table["place"] == 1) & (table["step"] >= 2 * ("X" in options.get("nature", "")))
    assert arrives.sum() / 20_000 == near(truth)


def test_paths_under_a_mixture_keep_to_the_policy_that_was_drawn(van):
    result = check(van, 'multi(R{"hours"}min=? [ C ], P<=0.1 [ F "ditch" ])', witness=True)
    table = simulate(van, paths=20_000, policy=result.witness, until="ditch | leg=2", seed=4)
    assert arrivals(table, "ditch", True) == near(0.1)
    assert table["hours"].sum() / 20_000 == pytest.approx(result.value, rel=0.02)


def test_a_precise_model_as_nature(van):
    options = {"paths": 20_000, "steps": 2, "policy": lambda _: "pass", "seed": 5}
    table = simulate(imc_verify.widen(van, "absolute", 0.3), nature=van, **options)
    assert arrivals(table, "leg", 2) == near(0.81)


def test_paths_in_continuous_time():
    model = imc_verify.from_rates([[0, 2], [0, 0]], rewards={"waiting": [1, 0]})
    table = simulate(model, paths=20_000, time=0.5, seed=6)
    assert arrivals(table, "state", 1) == near(1 - math.exp(-1)) and table["time"].max() <= 0.5
    assert table["waiting"].sum() / 20_000 == pytest.approx((1 - math.exp(-1)) / 2, rel=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"paths": 0}, "paths must be"),
        ({"steps": 1.5}, "steps must be"),
        ({"paths": 10**6, "steps": 10**6}, "limit"),
        ({"time": 1}, "needs a ctmc"),
        ({"seed": "x"}, "seed"),
        ({"nature": "worst"}, "nature must be"),
        ({"start": "leg>5"}, "no state to start"),
    ],
)
def test_wrong_arguments_of_a_simulation(van, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(van, **options)


def encloses(part, truth):
    pairs = zip(part.lower_bounds.tolist(), truth, part.upper_bounds.tolist(), strict=True)
    return all(low <= it <= high for low, it, high in pairs)


@pytest.mark.parametrize("is_nasty", [False, True])
def test_distributions_of_random_chains(is_nasty):
    for seed in (40 * turn + at for turn in ROUNDS for at in range(40)):
        tiny = tq.made_precise(tiny_model("intervals", seed, is_nasty, seed % 3 == 0))
        chain = [choices[0][0] for choices in tiny.points]
        found = distribution(tq.started(tiny).under(np.zeros(COUNT, int)), start=[0])
        units = np.eye(COUNT, dtype=int).tolist()
        shares = [oracle.average(chain, unit)[0] for unit in units]
        assert encloses(found.long_run, shares) and found.long_run.is_proven, seed
        assert encloses(found.visits, [oracle.total(chain, unit)[0] for unit in units]), seed


def test_a_long_queue_has_all_digits_of_its_tiny_shares():
    count = 3000
    rates = csr_array(
        diags_array([np.full(count - 1, 7.0), np.full(count - 1, 8.0)], offsets=[1, -1])
    )
    found, ratio = distribution(imc_verify.from_rates(rates)), Fraction(7, 8)
    first = (1 - ratio) / (1 - ratio**count)
    assert encloses(found.long_run, [first * ratio**at for at in range(count)])
    assert found.long_run.is_proven and "all proven" in repr(found)


def test_what_is_not_proven_is_marked():
    found = distribution(imc_verify.from_rates([[0, 1], [2, 0]]), precision=1e-15)
    table = found.to_pandas()
    assert not table["long_run_proven"].any() and table["visits_proven"].all()
    assert table["long_run"].tolist() == pytest.approx([2 / 3, 1 / 3])
