"""Storm agrees on the models of polytopes and balls, through their vertices."""

from contextlib import closing

import pytest

import imc_verify
from imc_verify import credal
from imc_verify.language import Source
from imc_verify.logic import parse_properties, scope_of
from imc_verify.results.verdicts import Verdict
from imc_verify.storm.crosscheck import CrossChecker


@pytest.mark.parametrize("radius", [0, 0.125])
def test_the_cross_check_agrees(radius):
    odds = credal.Polytope([[0, 1, -2], [1, 0, 0]], upper=[0, 0.9], support=[1, 2, 3])
    box = credal.Polytope([1, 0], lower=0.25, upper=0.5, support=[0, 3])
    ball = credal.TotalVariationBall([0, 1], radius, support=[0, 2])
    model = credal.to_model([odds, box, ball, [0, 0, 0, 1]])
    with closing(CrossChecker(model, 60)) as checker:
        for text in ("Pmax=? [ F s=2 ]", "Pmin=? [ F s=3 ]"):
            (asked,) = parse_properties(Source("<property>", text), scope_of(model))
            found = checker.check(asked, imc_verify.check(model, text), all_states=True)
            assert found.verdict is Verdict.AGREE, found
