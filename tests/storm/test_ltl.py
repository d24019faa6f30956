"""LTL against Storm, which has its own translator, on precise models and on vertex MDPs."""

import random
from contextlib import closing

import pytest
from lassos import random_condition, random_formula, text_of
from samples import load_text, prism_text, random_model

import imc_verify
from imc_verify.language import Source
from imc_verify.logic import parse_properties, scope_of
from imc_verify.results.verdicts import Engine, Verdict
from imc_verify.storm.crosscheck import CrossChecker

pytest.importorskip("stormpy")

LABELS = 'label "a" = s=0 | s=4; label "b" = s=1 | s=2 | s=4; label "c" = s=2 | s=3 | s=5;'
COIN = """mdp
module m
  s : [0..2];
  [] s=0 -> 0.3 : (s'=1) + 0.7 : (s'=2);
  [] s<2 -> (s'=0);
  [] s>0 -> true;
endmodule
label "a" = s=1;
"""


def judged(checker, text, forged=None, **options):
    (asked,) = parse_properties(Source("<property>", text), scope_of(checker.model))
    result = imc_verify.check(checker.model, forged or text, **options)
    return checker.check(asked, result, all_states=True), result


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_random_formulas_on_vertex_mdps(seed, tmp_path):
    rng, between = random.Random(seed), 0
    for _ in range(3):
        model = load_text(tmp_path, prism_text(random_model(rng, choices=1 + seed % 2)) + LABELS)
        with closing(CrossChecker(model, 60)) as checker:
            for _ in range(12):
                formula = text_of(random_formula(rng, rng.randint(4, 9)))
                text = f"P{rng.choice(['min', 'max'])}=? [ X ({formula}) ]"
                check, result = judged(checker, text, exact=True)
                assert (check.verdict, check.engine) == (Verdict.AGREE, Engine.EXACT), (text, check)
                between += any(0 < value < 1 for value in result.exact_values)
    assert between > 3


def test_a_precise_model_an_automaton_and_a_wrong_value(tmp_path):
    (tmp_path / "a.hoa").write_text(
        'HOA: v1 States: 2 Start: 0 AP: 1 "p" Acceptance: 1 Inf(0)\n'
        "--BODY-- State: 0 [0] 1 [!0] 0 State: 1 {0} [0] 1 [!0] 0 --END--"
    )
    with closing(CrossChecker(load_text(tmp_path, COIN), 60)) as checker:
        for path in ('G F "a"', f'HOA: {{"{tmp_path / "a.hoa"}", "p" -> "a"}}'):
            check, result = judged(checker, f"Pmax=? [ {path} ]")
            assert (check.verdict, check.engine) == (Verdict.AGREE, Engine.FLOATING_POINT)
            assert result.value == pytest.approx(0.3)
            forged = judged(checker, f"Pmax=? [ {path} ]", "Pmax=? [ G F s=2 ]")[0]
            assert forged.verdict is Verdict.DISAGREE
            theirs = pytest.importorskip("stormpy").parse_property(f"Pmax=? [ {path} ]")
            assert imc_verify.check(checker.model, theirs).value == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("kind", "commands"),
    [
        ("mdp", "[] s=0 -> 0.3:(s'=1) + 0.7:(s'=2); [] s=0 -> 0.8:(s'=1) + 0.2:(s'=2);"),
        ("dtmc", "[] s=0 -> [0.3,0.8]:(s'=1) + [0.2,0.7]:(s'=2);"),
    ],
)
def test_an_automaton_in_both_directions(tmp_path, kind, commands):
    """Both files say `G F p`: on edges, and by an edge that is missing once `s=2` is seen."""
    model = load_text(tmp_path, f"{kind} module m s : [0..2]; {commands} [] s>0 -> true; endmodule")
    files = {
        "s=1": "Acceptance: 1 Inf(0) --BODY-- State: 0 [0] 0 {0} [!0] 0",
        "s!=2": "Acceptance: 0 t --BODY-- State: 0 [0] 0",
    }
    with closing(CrossChecker(model, 60)) as checker:
        for meaning, rest in files.items():
            (tmp_path / "a.hoa").write_text(f'HOA: v1.1 Start: 0 AP: 1 "p" {rest} --END--')
            least, most = (
                f'P{side}=? [ HOA: {{"{tmp_path / "a.hoa"}", "p" -> {meaning}}} ]'
                for side in ("min", "max")
            )
            for text, other, value in ((least, most, 0.3), (most, least, 0.8)):
                check = judged(checker, text)[0]
                assert check.verdict is Verdict.AGREE and check.values == pytest.approx((value,))
                assert judged(checker, text, other)[0].verdict is Verdict.DISAGREE


def test_random_automata_on_vertex_mdps(tmp_path):
    rng, between = random.Random(0), 0
    for number in range(4):
        model = load_text(tmp_path, prism_text(random_model(rng, choices=1 + number % 2)) + LABELS)
        with closing(CrossChecker(model, 60)) as checker:
            for _ in range(12):
                body = "".join(
                    f"State: {state} "
                    + " ".join(
                        f"[{label}] {rng.randrange(3)} {{{rng.randrange(4)} {rng.randrange(4)}}}"
                        for label in ("0&1", "0&!1", "!0&2", "!0&!2")
                        if rng.random() < 0.95
                    )
                    for state in range(3)
                )
                condition = random_condition(rng, rng.randint(1, 5))[0]
                (tmp_path / "a.hoa").write_text(
                    f'HOA: v1 Start: 1 AP: 3 "a" "b" "c" Acceptance: 4 {condition} '
                    f"--BODY-- {body} --END--"
                )
                text = f'P{rng.choice(["min", "max"])}=? [ HOA: {{"{tmp_path / "a.hoa"}"}} ]'
                check, result = judged(checker, text, exact=True)
                assert (check.verdict, check.engine) == (Verdict.AGREE, Engine.EXACT), check
                between += any(0 < value < 1 for value in result.exact_values)
    assert between > 5


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('Pmaxmin=? [ G F "a" ]', "opposed"),
        ('E [ G F "a" ]', "E and A"),
        ('Rmin=? [ X F "a" ]', "rewards over LTL"),
        ('Pmax=? [ X F<=500 "a" ]', "100 steps"),
    ],
)
def test_what_storm_cannot_answer_is_not_checked(text, reason, tmp_path):
    uncertain = (
        COIN.replace("0.3", "[0,0.3]").replace("0.7", "[0.7,1]") + "rewards true : 1; endrewards"
    )
    with closing(CrossChecker(load_text(tmp_path, uncertain), 60)) as checker:
        check = judged(checker, text)[0]
    assert check.verdict is Verdict.NOT_CHECKED and reason in check.detail


@pytest.mark.parametrize(
    "atoms", [{}, {'"a"': "(s=1)", '"b"': "(s>1)"}], ids=["labels", "variables"]
)
@pytest.mark.slow
def test_a_formula_of_stormpy_keeps_its_meaning(atoms, tmp_path):
    stormpy, rng = pytest.importorskip("stormpy"), random.Random(0)
    text = (
        COIN.replace("mdp", "dtmc").replace("s>0 -> true", "s>0 -> (s'=3-s)") + 'label "b" = s>1;'
    )
    model, program = (
        load_text(tmp_path, text),
        stormpy.parse_prism_program(str(tmp_path / "model.prism")),
    )
    for _ in range(150):
        formula = text_of(random_formula(rng, rng.randint(3, 8), "ab", 0, "&|UU"))
        for label, condition in atoms.items():
            formula = formula.replace(label, condition)
        query = f"P=? [ X ({formula}) ]"
        [theirs] = stormpy.parse_properties(query, program)
        ours = imc_verify.check(model, query, exact=True).exact_values
        assert imc_verify.check(model, theirs, exact=True).exact_values == ours, str(theirs)
