"""Real powers in probabilities and rewards: compiled, and still known to be irrational."""

import pytest

import imc_verify
from imc_verify import UnsupportedError, jit
from imc_verify.explore.semantics import Semantics

pytestmark = pytest.mark.parametrize("compiled", [False, True], ids=["interpreted", "compiled"])

LADDER = """dtmc
formula p = {probability};
module m
  x : [1..41];
  [] x<40 & log(x+1, 3) > 0.1 -> [p, p] : (x'=x+1) + [1-p, 1-p] : (x'=41);
  [] x>=40 -> true;
endmodule
rewards log(x+1, 3) > 0.1 : {reward}; endrewards
"""


def ladder(tmp_path, probability="1", reward="1"):
    (tmp_path / "m.prism").write_text(LADDER.format(probability=probability, reward=reward))
    return imc_verify.load(tmp_path / "m.prism")


def test_one_state_is_evaluated_in_python(tmp_path, monkeypatch, compiled):
    asked, bounds = [], Semantics.bounds
    monkeypatch.setattr(Semantics, "bounds", lambda *given: asked.append(1) or bounds(*given))
    with jit.forced(compiled=compiled):
        model = ladder(tmp_path, "pow(x/(x+1), 2.7)")
    assert imc_verify.check(model, "P=? [ F x=40 ]").value == pytest.approx(40**-2.7, rel=1e-12)
    assert len(asked) == 1


@pytest.mark.parametrize("place", ["probability", "reward"])
def test_exact_answers_are_refused_only_for_irrational_values(tmp_path, place, compiled):
    query = "R=? [ F x>=40 ]" if place == "reward" else "P=? [ F x=40 ]"
    with jit.forced(compiled=compiled):
        rational = ladder(tmp_path, **{place: "pow(x*x/((x+1)*(x+1)), 0.5)"})
        plain = ladder(tmp_path, **{place: "x/(x+1)"})
        assert len({imc_verify.check(m, query, exact=True).exact for m in (rational, plain)}) == 1
        irrational = ladder(tmp_path, **{place: "pow(x=33 ? 0.5 : 0.25, 0.5)"})
        # The graph alone answers this, so no exact number is read that could tell.
        imc_verify.check(irrational, "R=? [ F x=1 ]")
        with pytest.raises(UnsupportedError, match=f"irrational value .a {place} has one"):
            imc_verify.check(irrational, "R=? [ F x=1 ]", exact=True)
