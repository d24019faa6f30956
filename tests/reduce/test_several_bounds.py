"""Several step and reward bounds on one until: some position must meet them all at once."""

import os
import random

import pytest
from comparing import (
    Case,
    close,
    exactly,
    plainly,
    with_certificate,
    with_thresholds,
    with_witness_read_back,
)
from enumeration import DIRECTIONS
from gmpy2 import mpq
from monitors import ANYWHERE, AT_END, IN_A, NOT_B, RELATIONS, bounded_until
from tiny_models import KINDS, blown_up, prism_text, tiny_model

import imc_verify
from imc_verify import UnsupportedError
from imc_verify.support import thresholds

SEEDS = range(int(os.environ.get("IMC_VERIFY_TEST_SEEDS", "16")))


def random_query(rng, structures):
    """Rewards that are intervals are bounded only from one side."""
    bounds, side = [], rng.choice("<>")
    for name in rng.choices(structures, k=rng.randint(2, 3)):
        relation = rng.choice([how for how in RELATIONS if name != "vague" or how[0] == side])
        ends = [0, 1, 2, 4] if name == "steps" else [0, mpq(1, 2), 1, mpq(4, 3), 2]
        bounds.append((name, relation, rng.choice(ends[relation[0] == "<" :])))
    return bounded_until(rng.choice([ANYWHERE, NOT_B]), rng.choice([IN_A, AT_END]), *bounds)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_bounds(seed, tmp_path, monkeypatch):
    """With an odd seed, the last bound is solved level by level where it can be."""
    monkeypatch.setattr(thresholds, "UNFOLDED_UP_TO", 0 if seed % 2 else 10**9)
    rng = random.Random(seed)
    tiny = tiny_model(rng.choice(KINDS), seed, False, rng.random() < 0.3)
    query, monitor = random_query(rng, ["steps", "cost", "cost", "toll", "vague"])
    options = rng.sample([exactly, with_thresholds, with_witness_read_back, with_certificate], 4)
    for directions, option in zip(DIRECTIONS, options, strict=True):
        case = Case(tiny, blown_up(tiny), query, monitor, directions, tmp_path)
        case.run(plainly, rng)
        case.run(option, rng)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_model_that_is_cut_where_the_query_is_decided(seed, tmp_path):
    rng = random.Random(seed)
    tiny = tiny_model("intervals", seed, False, rng.random() < 0.5)
    query, monitor = random_query(rng, ["steps", "cost"])
    case = Case(tiny, blown_up(tiny), query, monitor, rng.choice(DIRECTIONS), tmp_path)
    source = prism_text(tiny).replace("init s*s<20 endinit", "")
    result = imc_verify.check(imc_verify.loads(source, properties=case.text), case.text)
    assert result.bounds[0] <= case.truth[0] <= result.bounds[1]
    assert close([result.value], case.truth[:1], 1e-6)


TRIES = """dtmc module m s : [0..1]; [try] s=0 -> 0.5:(s'=1) + 0.5:true; [] s=1 -> true; endmodule
rewards "fuel" [try] true : 0.1; endrewards
rewards "wear" s=1 : 2; endrewards
rewards "time" [try] true : [1,2]; endrewards
"""


@pytest.mark.parametrize(
    ("bounds", "value"),
    [
        ('rew{"fuel"}<=0.3,steps<=2', "3/4"),
        ('rew{"fuel"}>=0.2,rew{"fuel"}<0.4', "3/8"),
        ('rew{"fuel"}=0.2', "1/4"),
        ('rew{"wear"}>=3,steps<=4', "3/4"),
        ('rew{"wear"}<2,steps>=3', "1/4"),
        ('rew{"wear"}>0,rew{"fuel"}>0.1', "1/2"),
        ('rew{"fuel"}>0.2,rew{"fuel"}<0.2', "0"),
    ],
)
def test_closed_forms(bounds, value):
    """The first success is at the try n with probability 2⁻ⁿ."""
    query = f"P=? [ F^{{{bounds}}} s=1 ]"
    assert imc_verify.check(imc_verify.loads(TRIES), query, exact=True).exact == mpq(value)


def test_intervals_are_not_bounded_from_both_sides():
    with pytest.raises(UnsupportedError, match="from both sides"):
        imc_verify.check(imc_verify.loads(TRIES), 'P=? [ F^{rew{"time"}=2} s=1 ]')


@pytest.mark.parametrize("has_nature", [False, True])
@pytest.mark.parametrize("name", [None, "plan.json", "plan.csv"])
def test_a_witness_knows_what_it_spent_when_its_choice_changes_by_step(
    tmp_path, monkeypatch, has_nature, name
):
    """Two free tries, and one that costs 1 and moves on for sure. Then the dear way costs 1 too.

    Both choices lead from 0 to 1, so the next state does not tell what was spent.
    """
    monkeypatch.setattr(thresholds, "WITH_NATURE_UP_TO", 10**6 * has_nature)
    model = imc_verify.loads(
        """mdp module m s : [0..3];
        [free] s=0 -> 0.5:true + 0.5:(s'=1); [dear] s=0 -> (s'=1);
        [free] s=1 -> 0.6:(s'=2) + 0.4:(s'=3); [dear] s=1 -> (s'=2); [] s>1 -> true;
        endmodule rewards "fuel" [dear] true : 1; endrewards"""
    )
    query = 'P{}=? [ F^{{rew{{"fuel"}}<=1,steps<=4}} s=2 ]'
    result = imc_verify.check(model, query.format("max"), witness=True)
    if name:
        imc_verify.save_witness(model, result, tmp_path / name)
    policy = tmp_path / name if name else result.witness
    again = imc_verify.check(model, query.format("min"), policy=policy, exact=True)
    assert again.exact == mpq(3, 4) + mpq(1, 4) * mpq(6, 10) and not again.warnings
    assert result.witness.guarantee == pytest.approx(0.9)
