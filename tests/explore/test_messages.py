"""Errors and warnings name the cause, the place and the state."""

import pytest

from imc_verify import jit
from imc_verify.errors import InputError
from imc_verify.explore import explore
from imc_verify.explore.search import driver as search
from imc_verify.language import parse_program
from imc_verify.language.expression.tree import Source
from imc_verify.support import progress

COUNTER = "dtmc module m x : int; [] true -> (x'=x+1); endmodule"
COIN = "[0.4,0.6]:({0}'=1) + [0.4,0.6]:({0}'=2)"


def built(text, **options):
    return explore(parse_program(Source("m.prism", text), {}), **options)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("updates", "cause"),
    [
        ("-0.5:(s'=0) + 1.5:(s'=2)", r"probability -0\.5 is negative"),
        ("0.5-s:(s'=0) + 0.5+s:(s'=0)", r"probability -0\.5 is negative"),
        ("[0.6,0.4]:(s'=0) + [0.4,0.6]:(s'=2)", r"\[0\.6, 0\.4\] has its ends reversed"),
        ("[s/2+1e-40,s/2]:(s'=0) + [0.4,0.6]:(s'=2)", "ends reversed"),
        ("[0.6,0.7]:(s'=0) + [0.5,0.6]:(s'=2)", r"lower bounds sum to 1\.1, more than 1"),
        ("[0,s/5]:(s'=0) + [0.5,0.6]:(s'=2)", r"upper bounds sum to 0\.8, less than 1"),
        ("0.5:(s'=0) + 0.4999:(s'=2)", r"probabilities sum to 0\.9999, less"),
        ("0:(s'=0)", "probabilities sum to 0, less"),
        ("1/(s-1):(s'=0)", "zero"),
        ("(s'=s+2)", r"sets s to 3, outside its range \[0\.\.2\]"),
        ("(s'=s*s-2)", "sets s to -1"),
        ("(s'=3)", "sets s to 3"),
    ],
)
def test_a_fault_is_refused_in_a_state_that_reaches_it(updates, cause, compiled):
    text = f"dtmc module m s : [0..2]; [] s=0 -> (s'={{}});\n[] s=1 -> {updates}; endmodule"
    with jit.forced(compiled=compiled):
        assert built(text.format(2)).state_count == 2
        with pytest.raises(InputError, match=rf"^m\.prism:2:\d+: .*{cause}.* state s=1$"):
            built(text.format(1))


@pytest.mark.parametrize("action", ["", "go"])
def test_faults_that_cancel_in_an_average_or_a_product_are_refused(action):
    with pytest.raises(InputError, match=r"sum to 0\.8"):
        built(f"""dtmc
        module m a : bool; [{action}] true -> 0.4:(a'=true) + 0.4:true; endmodule
        module n b : bool; [{action}] true -> 0.6:(b'=true) + 0.65:true; endmodule""")


def test_two_synchronised_commands_may_not_write_one_global():
    def joined(clashing):
        return built(f"""mdp global g : [0..2];
        module m [go] g<2 -> (g'=g+1); endmodule
        module n [go] g=0 -> true; [go] g={clashing} -> (g'=0); endmodule""")

    assert joined(2).state_count == 2
    with pytest.raises(InputError, match=r"m\.prism:3.*line 2.*both write g, in state g=1"):
        joined(1)


def test_a_runaway_model_stops_and_reports_progress():
    reports = []
    with (
        progress.listening(lambda message, _: reports.append(message)),
        pytest.raises(InputError, match=r"more than 3,000 reachable states.*`max_states`"),
    ):
        built(COUNTER, max_states=3000)
    assert any("states" in report for report in reports)


def test_the_limit_itself_is_allowed():
    text = "dtmc module m x : [1..9]; [] x<9 -> (x'=x+1); endmodule"
    assert built(text, max_states=9).state_count == 9
    with pytest.raises(InputError, match="`max_states`"):
        built(text, max_states=8)


def test_a_model_stops_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(search, "memory_size", lambda: 2**27)
    with jit.forced(compiled=True), pytest.raises(InputError, match=r"memory.*`max_states`"):
        built(COUNTER)


def test_one_state_with_astronomically_many_branches_is_refused():
    coins = "".join(
        f"module m{i} x{i} : [0..2]; [go] true -> {COIN.format(f'x{i}')}; endmodule "
        for i in range(70)
    )
    with jit.forced(compiled=True), pytest.raises(InputError, match="from one state"):
        built(f"dtmc {coins}", max_states=1000)


def test_deadlocks_get_a_self_loop_a_label_one_warning_and_no_action_reward():
    model = built("""mdp module m s : [0..2]; [] s=0 -> 0.5:(s'=1) + 0.5:(s'=2); endmodule
    rewards [] true : 3; endrewards""")
    assert model.labels["deadlock"].tolist() == [False, True, True]
    assert model.exact_row(2) == {2: (1, 1)}
    assert len(model.warnings) == 1
    assert "deadlock in state s=1 and 1 more" in model.warnings[0]
    choices = model.rewards["#1"].choices
    assert choices.values.tolist() == [choices.exactly(choice) for choice in range(3)] == [3, 0, 0]


@pytest.mark.parametrize(
    ("action", "second", "warning"),
    [
        ("go", "(b'=1)", None),
        ("go", "0.5:(b'=1) + 0.5:(b'=2)", "multiplied"),
        ("", "0.5:(b'=1) + 0.5:(b'=2)", None),
        ("", COIN.format("b"), "averaged"),
    ],
)
def test_a_warning_comes_only_where_intervals_can_widen(action, second, warning):
    model = built(f"""dtmc
    module m a : [0..2]; [{action}] true -> {COIN.format("a")}; endmodule
    module n b : [0..2]; [{action}] true -> {second}; endmodule""")
    assert [warning in text and "a=0, b=0" in text for text in model.warnings] == [True] * bool(
        warning
    )


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ("true : 1/(1-s);", "zero"),
    ],
)
def test_a_bad_reward_is_refused_when_it_is_asked_for(items, cause):
    model = built(
        f"dtmc module m s : [0..1]; [] true -> (s'=1); endmodule\nrewards {items} endrewards"
    )
    with pytest.raises(InputError, match=rf"^m\.prism:2:\d+: .*{cause}.* state s=1$"):
        model.rewards["#1"]


@pytest.mark.parametrize("system", ["", "system (one || two) / {tick} endsystem"])
def test_a_clash_between_copies_names_both_and_the_action(system):
    text = f"""mdp global turn : [0..2];
    module one p : bool; [tick] !p -> (turn'=2) & (p'=true); endmodule
    module two = one [p=q] endmodule {system}"""
    cause = r'"one" \(line 2\) and "two" \(line 2\) synchronise on "tick", and both write turn'
    with pytest.raises(InputError, match=cause):
        built(text)
