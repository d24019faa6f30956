"""Each row of the table of refusals is true, and the manual shows the table."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import imc_verify
from imc_verify.cli import main
from imc_verify.errors.refusals import Refusal, manual_page
from imc_verify.model.transform import mixing

ROOT = Path(__file__).parents[2]
MODEL = """
mdp
const double p = 0.5;
const int unused;
module m
  s : [0..3];
  [wait] s=0 -> [0,1]:true + [0,p]:(s'=1);
  [go]   s=0 -> 0.5:(s'=2) + 0.5:(s'=3);
  []     s=1 -> (s'=0);
  []     s>1 -> true;
endmodule
init s>1 | s=0 endinit
rewards "plain" true : 1; endrewards
rewards "wide" s=0 : [1,2]; endrewards
rewards "signed" s=0 : 1; s=1 : -1; endrewards
rewards "ends" s=2 : -1; s=3 : 1; endrewards
"""
REACH, PATROL = "Pmin=? [ F s=2 ]", "Pmaxmin=? [ G F s=1 ]"
POLICY, CERTIFICATE = "--policy coin.csv", "--certificate out.json"
EXAMPLES = {
    Refusal.FAIR_POLICY: (REACH, f"--fair {POLICY}"),
    Refusal.FAIR_CERTIFICATE: (REACH, f"--fair {CERTIFICATE}"),
    Refusal.FAIR_WITNESS: (REACH, "--fair --witness out.csv"),
    Refusal.FAIR_GAME: (PATROL, "--fair"),
    Refusal.FAIR_NEGATIVE_REWARDS: ('R{"signed"}min=? [ F s=2 ]', "--fair"),
    Refusal.FAIR_QUERY: ("Smin=? [ s=2 ]", "--fair"),
    Refusal.CROSS_CHECK_FAIR: (REACH, "--fair --cross-check"),
    Refusal.CROSS_CHECK_POLICY: (REACH, f"{POLICY} --cross-check"),
    Refusal.PAPER_POLICY: (REACH, f"{POLICY} --method paper"),
    Refusal.PAPER_QUERY: (PATROL, "--method paper"),
    Refusal.WITNESS_RANDOMISED: (REACH, f"{POLICY} --witness out.csv"),
    Refusal.CERTIFICATE_FILTER: (f"filter(max, {REACH})", CERTIFICATE),
    Refusal.CERTIFICATE_NESTED: ("Pmin=? [ F P>0.5 [ X s=2 ] ]", CERTIFICATE),
    Refusal.CERTIFICATE_EXPRESSION: (f"1 - {REACH}", CERTIFICATE),
    Refusal.CERTIFICATE_SWEEP: (REACH, f"{CERTIFICATE} --const unused=1:2"),
    Refusal.CERTIFICATE_MISSED_TARGET: ('R{"ends"}max=? [ F s=0 ]', CERTIFICATE),
    Refusal.REWARD_BOUND_OPERATOR: ('Pmin=? [ G{"plain"}<=2 s=0 ]', ""),
    Refusal.REWARD_BOUND_NEGATIVE: ('Pmin=? [ F{"signed"}<=2 s=2 ]', ""),
    Refusal.REWARD_BOUND_BOTH_SIDES: ('Pmin=? [ F{"wide"}[1,3] s=2 ]', ""),
    Refusal.LTL_REWARD_NOT_COSAFE: ('R{"plain"}min=? [ G F s=2 ]', ""),
    Refusal.LTL_REWARD_AUTOMATON: ('R{"plain"}min=? [ HOA: { "a.hoa" } ]', ""),
    Refusal.LTL_REWARD_NEGATIVE: ('R{"signed"}min=? [ F (s=1 & X s=0) ]', ""),
    Refusal.REWARD_BOUNDED_F: ('R{"plain"}min=? [ F<=3 s=2 ]', ""),
    Refusal.TOTAL_UNDEFINED: ('R{"signed"}max=? [ C ]', ""),
    Refusal.DISCOUNT_RATE: ('R{"plain"}min=? [ C discountrate=0.1 ]', ""),
    Refusal.EXACT_IRRATIONAL: (f"pow(2, 0.5) * {REACH}", "--exact"),
    Refusal.THEN_QUERY: ("Smin=? [ s=2 ]", "--then Pmin=?[F(s=2)]"),
    Refusal.THEN_SECOND: (REACH, "--then 1+1"),
    Refusal.CERTIFICATE_CONDITION: ("Pmin=? [ F s=2 || F s>1 ]", CERTIFICATE),
    Refusal.CONDITION_OPERATOR: ('R{"plain"}min=? [ F s=2 || F s>1 ]', ""),
    Refusal.CONDITION_GAME: ("Pmaxmin=? [ F s=2 || F s>1 ]", ""),
    Refusal.QUANTILE_QUERY: ("quantile(k, Pmin=? [ F<=k s=2 ])", ""),
    Refusal.QUANTILE_SEVERAL: ("quantile(j, k, P>0.5 [ F<=k s=2 ])", ""),
    Refusal.TRADE_OFF_FRONT: (f"multi({REACH}, {REACH}, {REACH})", ""),
    Refusal.TRADE_OFF_INITIAL: (f"multi({REACH}, {REACH})", ""),
    Refusal.TRADE_OFF_OPTIONS: (f"multi({REACH}, {REACH})", "--all-states"),
    Refusal.TRADE_OFF_OPERAND: ("!multi(P>0.5 [ F s=2 ])", ""),
}
LEFT = {
    Refusal.UNDER_DRAW_PARTIAL: (3, {0: [0.5, 0.5]}, "Pmin=? [ X s=2 ]"),
    Refusal.UNDER_DRAW_LARGE: (6, {0: [0.5, 0.5], 1: 0}, "Pmin=? [ X s=2 ]"),
    Refusal.UNDER_DRAW_REWARDS: (3, {0: [0.5, 0.5], 1: 0}, 'R{"toll"}min=? [ C<=1 ]'),
    Refusal.UNDER_DRAW_BOUND: (2, {0: [0.5, 0.5], 1: 0}, 'Pmin=? [ F{"fee"}<=1 s=2 ]'),
    Refusal.UNDER_MISSED_TARGET: (2, {0: 0, 1: 0}, 'R{"gain"}min=? [ F s=2 ]'),
}
"""The width of two rows that overlap in two successors, a policy, and a query."""
SWAP = [[0, 1], [1, 0]]


def load_through_storm():
    import stormpy.io

    imc_verify.save(imc_verify.from_rates(SWAP, [[0, 2], [2, 0]]), "ours.umb")
    stormpy.io.export_to_umb(stormpy.build_model_from_umb("ours.umb"), "theirs.umb")
    imc_verify.load("theirs.umb")


def in_time(query, **options):
    return partial(
        imc_verify.check, imc_verify.from_rates(SWAP, rewards={"r": [1, 2]}), query, **options
    )


def with_parameter(query="P=? [ X s=1 ]", update="p:(s'=1) + 1-p:true", kind="dtmc", **options):
    def call():
        module = f"module m s : [0..1]; [] s=0 -> {update}; [] s=1 -> (s'=0); endmodule"
        model = imc_verify.loads(f"{kind} const double p; {module}", parameters={"p": (0, 1)})
        imc_verify.check(model, query, **options)

    return call


def ranked(model, query="Pmin=? [ X s=1 ]"):
    return lambda: imc_verify.sensitivity(model(), query)


def loose(count=2):
    return imc_verify.from_intervals(np.zeros((count, count)), np.ones((count, count)))


def traded(query, **options):
    def call():
        model = imc_verify.loads(MODEL.replace("s>1 | s=0", "s=0"), {"unused": 1})
        imc_verify.check(model, f"multi({query}, Pmaxmax=? [ F s=3 ])", **options)

    return call


def under_a_mixture():
    model = imc_verify.load(ROOT / "docs/examples/van.prism")
    asked = 'multi(R{"hours"}min=? [ C ], P<=0.1 [ F "ditch" ])'
    model.under(imc_verify.check(model, asked, witness=True).witness)


CALLS = {
    Refusal.TRADE_OFF_OBJECTIVE: traded("P>0.1 [ F<=3 s=2 ]"),
    Refusal.TRADE_OFF_INFINITE: traded('R{"plain"}>=3 [ C ]'),
    Refusal.TRADE_OFF_NO_FRONT: traded('R{"plain"}minmax=? [ C ]'),
    Refusal.TRADE_OFF_HELPED: traded("Pmaxmax=? [ F s=2 ]"),
    Refusal.TRADE_OFF_POLICY: traded("P>0.1 [ F s=2 ]", policy=np.array([[0, -1, -1, -1]])),
    Refusal.POLICY_MIXTURE: under_a_mixture,
    Refusal.PARAMETER_QUERY: with_parameter("quantile(k, P>0.5 [ F<=k s=1 ])"),
    Refusal.PARAMETER_CHOICES: with_parameter(explain=True),
    Refusal.SIMULATED_NATURE: lambda: imc_verify.simulate(
        loose(), nature="Pmin=? [ F<=99999 s=1 ]"
    ),
    Refusal.DISTRIBUTION_UNCERTAIN: lambda: imc_verify.distribution(loose()),
    Refusal.PARAMETER_EXACT: with_parameter(exact=True),
    Refusal.PARAMETER_CERTIFICATE: with_parameter(certificate=True),
    Refusal.PARAMETER_PAPER: with_parameter(method="paper"),
    Refusal.PARAMETER_MODEL: with_parameter("P>0.1 [ X s=1 ]", radius="tv"),
    Refusal.PARAMETER_SOURCE: lambda: imc_verify.load(
        ROOT / "docs/examples/heads.jani", parameters={"p": (0, 1)}
    ),
    Refusal.PARAMETER_JUMP: with_parameter(update="floor(p):(s'=1) + 1-floor(p):true"),
    Refusal.PARAMETER_FILTER: with_parameter("filter(argmax, P=? [ X s=1 ])"),
    Refusal.PARAMETER_DEADLOCK: with_parameter('P=? [ X "deadlock" ]', "p:(s'=1)", "ctmc"),
    Refusal.RADIUS_PROPERTY: in_time("Pmax>0.5 [ F s=1 ]", radius="relative"),
    Refusal.RADIUS_OPTIONS: in_time("P>0.5 [ F s=1 ]", radius="relative", exact=True),
    Refusal.SENSITIVITY_PROPERTY: ranked(loose, "E [ F s=1 ]"),
    Refusal.SENSITIVITY_INITIAL: ranked(lambda: imc_verify.load("model.prism", {"unused": 1})),
    Refusal.SENSITIVITY_VERTICES: ranked(lambda: imc_verify.from_vertices([SWAP, SWAP])),
    Refusal.SENSITIVITY_ESTIMATE: ranked(partial(loose, 201), "Pmin=? [ G F s=1 ]"),
    Refusal.TIME_BOUND_LTL: in_time("P=? [ G F<=2 s=1 ]"),
    Refusal.CONTINUOUS_COUNTED_BOUND: in_time('P=? [ F{"r"}<=2 s=1 ]'),
    Refusal.CONTINUOUS_POLICY: in_time("P=? [ F s=1 ]", policy=[0, 0]),
    Refusal.CONTINUOUS_WIDENING: lambda: imc_verify.widen(imc_verify.from_rates(SWAP), "tv", 0.1),
    Refusal.DISCOUNT_FACTOR: in_time("R=? [ Cdiscount=0.9 ]"),
    Refusal.CERTIFICATE_TIME: in_time("P=? [ F<=2 s=1 ]", certificate=True),
    Refusal.EXACT_TIMED: in_time("1 - P=? [ F<=2 s=1 ]", exact=True),
    Refusal.UMB_RATE_INTERVALS: load_through_storm,
    Refusal.STORMPY_RATE_INTERVALS: lambda: imc_verify.to_stormpy(
        imc_verify.from_rates(SWAP, [[0, 2], [2, 0]])
    ),
    Refusal.RATES_BY_ACTION: lambda: imc_verify.from_rates([SWAP, SWAP]),
    Refusal.LEARNED_TIMED_BALLS: lambda: imc_verify.from_counts(
        SWAP, exposure=[1, 1], sets="balls"
    ),
    Refusal.CONTINUOUS_FIXED_STEPS: lambda: imc_verify.credal.lower_reaching_at_fixed_time(
        imc_verify.from_rates(SWAP), [1]
    ),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.prism").write_text(MODEL)
    Path("coin.csv").write_text("s,action,probability\n0,wait,0.5\n0,go,0.5\n")


@pytest.mark.parametrize(
    "refusal", [each for each in Refusal if each not in (Refusal.CERTIFICATE_MASK, *LEFT, *CALLS)]
)
def test_the_command_refuses(refusal, capsys):
    query, options = EXAMPLES[refusal]
    constants = [] if "unused" in options else ["--const", "unused=1"]
    status = main(["check", "model.prism", "-p", query, *options.split(), *constants])
    feature, context, advice = refusal.value
    message = " ".join("".join(capsys.readouterr()).split())
    assert f"{feature} not supported {context}" in message and advice in message
    assert status == 2
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("refusal", LEFT)
def test_the_model_that_a_policy_leaves_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(mixing, "MOST_STEPS", 20_000)
    width, policy, query = LEFT[refusal]
    count = 2 * width + 1
    upper = np.vstack([np.zeros((2, count)), np.eye(count)[[1, *range(1, count)]]])
    upper[0, 1 : width + 1] = upper[1, width - 1 : -2] = 0.6
    fee = np.arange(count + 2)
    rewards = {"toll": np.outer(fee, range(count)), "fee": fee, "gain": -fee}
    model = imc_verify.from_intervals(
        upper * (upper == 1),
        upper,
        choices_per_state=[2, 2, *[1] * (count - 2)],
        choice_rewards=rewards,
    )
    imc_verify.check(model, query, policy=policy | {1: 0})
    with pytest.raises(imc_verify.UnsupportedError, match=refusal.value[1]):
        imc_verify.check(model.under(policy), query)


@pytest.mark.parametrize("refusal", CALLS)
@pytest.mark.filterwarnings("ignore:.*only enclose the rates", "ignore:.*the scheduler free")
def test_a_function_refuses(refusal):
    with pytest.raises(imc_verify.UnsupportedError, match=re.escape(refusal.value[1])):
        CALLS[refusal]()


def test_python_refuses_in_its_own_words():
    model = imc_verify.load("model.prism", constants={"unused": 1})
    with pytest.raises(imc_verify.UnsupportedError, match=Refusal.CERTIFICATE_MASK.value[1]):
        imc_verify.hitting_probability(model, [2], direction="min", certificate=True)
    with pytest.raises(imc_verify.UnsupportedError, match=r"^`cross_check` is .* with `fair`;"):
        imc_verify.check(model, REACH, fair=True, cross_check=True)


def test_the_manual_shows_the_table():
    assert (ROOT / "docs/refusals.md").read_text("utf-8") == manual_page()
