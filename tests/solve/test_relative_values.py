"""Relative value iteration by the vectorised step, against closed forms."""

import pytest

import imc_verify
from imc_verify.jit import forced
from imc_verify.solve.long_run.chain import Cycles
from imc_verify.support import thresholds

TWO_ROOMS = """mdp module m x : [0..4];
[] x=0 -> (x'=1);
[] x=1 -> [0.25,0.5]:(x'=0) + [0.5,0.75]:(x'=1) + [0,0.25]:(x'=2);
[] x=1 -> (x'=4);
[] x=2 -> (x'=3);
[] x=3 -> (x'=2);
[] x=4 -> true;
endmodule rewards x=0 : {first}; x=2 : {second}; x=4 : {third}; true : 1; endrewards"""


@pytest.mark.parametrize(
    ("sides", "rewards", "gain"),
    [("maxmax", (9, 4, 1), 4), ("minmin", (5, 8, 3), 2), ("maxmax", (9, 10, 1), 6)],
)
def test_steps_alone_solve_periodic_components_with_exits(sides, rewards, gain, monkeypatch):
    """A path that stays in {0, 1} is in 0 for 1/5 to 1/3 of its steps; {2, 3} has period 2."""
    monkeypatch.setattr(thresholds, "GAINS_SWEPT_FROM", 0)
    monkeypatch.delattr(Cycles, "_times")
    first, second, third = rewards
    model = imc_verify.loads(TWO_ROOMS.format(first=first, second=second, third=third))
    with forced(compiled=False):
        result = imc_verify.check(model, f"R{sides}=? [ S ]", budget=0)
    assert result.shortfall is None and result.bounds[0] <= gain <= result.bounds[1]
