"""Compare the answers to one query on a tiny model, under each option, with the oracles."""

import itertools
import math
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import product_oracle
import pytest
from enumeration import QUERIES, expected
from monitors import RELATIONS
from product_oracle import Monitor
from tiny_models import Tiny
from tiny_policies import FREE, TinyPolicy, as_given, of_witness

import imc_verify
from imc_verify import Model, UnsupportedError
from imc_verify.solve.budget import Budget


def named(directions):
    return "".join("max" if side else "min" for side in directions)


@dataclass(frozen=True)
class Case:
    """One query in one pair of directions, under one policy."""

    tiny: Tiny
    model: Model
    query: str
    monitor: Monitor
    directions: tuple
    folder: Path
    policy: TinyPolicy = FREE
    precision: float = 1e-6

    @property
    def text(self):
        return self.query.format(named(self.directions))

    @property
    def is_easy(self):
        """Whether the precision must be reached. The bounds must hold in any case."""
        return not self.tiny.is_nasty

    @property
    def cancelling(self):
        """With rewards of both signs, witnesses and certificates are precise relative to this."""
        return 1000 * bool(re.search("signed|paid|height|rare|mixed", self.query))

    @cached_property
    def origins(self):
        count = len(self.tiny.points)
        return [self.model.state(state)["s"] % count for state in range(self.model.state_count)]

    @cached_property
    def given(self):
        return None if self.policy is FREE else as_given(self.policy, self.model, self.folder)

    @cached_property
    def truth(self):
        if self.policy is FREE and self.query in QUERIES:
            values = expected(self.query, self.tiny)[self.directions]
        else:
            values = product_oracle.values(self.monitor, self.tiny, self.directions, self.policy)
        return [values[origin] for origin in self.origins]

    def answer(self, text, **options):
        budget = 60 if self.is_easy else 0.1
        options = {"all_states": True, "precision": self.precision, "budget": budget, **options}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*the policy leaves the scheduler free")
            return imc_verify.check(self.model, text, **{"policy": self.given, **options})

    def checked(self, **options):
        """Return the result, once its bounds hold. Where some state has no value, there is none."""
        if None in (truth := self.truth):
            with pytest.raises(UnsupportedError, match="both signs"):
                self.answer(self.text, **options)
            return None
        result = self.answer(self.text, **options)
        for low, value, high in zip(result.lower_bounds, truth, result.upper_bounds, strict=True):
            assert float(low) <= value <= float(high)
        if result.shortfall is None:
            assert close(result.values, truth, self.precision, subtracted(result))
        return result

    def run(self, option, rng):
        try:
            option(self, rng)
        except BaseException as error:
            error.add_note(f"{self.text} {option.__name__} under {self.policy} on {self.tiny}")
            raise


def subtracted(result):
    """Where rewards cancel, a note says what the precision is relative to."""
    sizes = re.findall(r"precise only relative to (\S+)", " ".join(result.notes))
    return max(map(float, sizes), default=0)


def close(values, truth, precision, size=0):
    slack = max(2 * precision * size, 1e-290)
    return list(values) == pytest.approx(list(map(float, truth)), rel=2 * precision, abs=slack)


def plainly(case, _):
    result = case.checked()
    assert result is None or result.shortfall is None or not case.is_easy


def exactly(case, _):
    is_small = case.model.transition_count < 150
    result = case.checked(exact=True, budget=60 if is_small else 0.05)
    if result is not None and (is_small or result.shortfall is None):
        assert list(result.exact_values) == [v if abs(v) < math.inf else None for v in case.truth]


def with_time_limit(case, rng):
    """The time is up at some look at the clock, however fast the machine is."""
    looks, last = itertools.count(), rng.choice([0, 1, 2, 3, 5, 8, 13, 30])

    def is_late(budget):
        budget.timed_out = next(looks) >= last
        return budget.timed_out

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Budget, "is_late", is_late)
        case.checked(time_limit=1000)


def with_thresholds(case, rng):
    """At 0, at 1, and at the very value of some state."""
    if None in case.truth:
        return plainly(case, rng)
    finite = [value for value in case.truth if abs(value) < math.inf]
    for bound in (0, 1, *rng.sample(finite, min(len(finite), 1))):
        relation = rng.choice(list(RELATIONS))
        number = f"({bound.numerator}.0/{bound.denominator}.0)"
        verdicts = case.answer(case.text.replace("=?", relation + number)).values.tolist()
        assert verdicts == [RELATIONS[relation](value, bound) for value in case.truth], relation
    return None


def _keeps(witness, sure, values):
    pairs = zip(sure, values, strict=True)
    return all(g <= v if witness.maximises else g >= v for g, v in pairs)


def with_witness(case, _):
    """Return the result, if it has a witness."""
    if case.policy.is_randomised:
        with pytest.raises(UnsupportedError, match="randomised"):
            case.answer(case.text, witness=True)
        return None
    result, truth = case.checked(witness=True), case.truth
    if result is None or (result.witness is None and result.shortfall and not case.is_easy):
        return None
    if result.ends and "initial states disagree" in (result.shortfall or ""):
        assert math.inf in map(abs, truth)
        return None
    assert result.shortfall is None or not case.is_easy
    witness, sure = result.witness, result.witness.guarantees.tolist()
    assert _keeps(witness, sure, truth)
    served = 1 if any("does not attain" in note for note in result.notes) else None
    size = case.cancelling + subtracted(result)
    assert close(sure[:served], truth[:served], max(case.precision, 1e-11), size)
    if case.origins == list(range(len(case.tiny.points))) and case.model.kind == "mdp":
        # Wherever the witness leaves the scheduler free, that works against it.
        against = not case.directions[0], case.directions[1]
        achieved = product_oracle.values(case.monitor, case.tiny, against, of_witness(witness))
        assert _keeps(witness, sure, achieved)
        assert _keeps(witness, achieved, truth)
        if witness.memory is not None and witness.matrix is not None:
            assert (witness.matrix > witness.memory.successors * 1.001).nnz == 0
    return result


def with_witness_read_back(case, rng):
    """As an object, as JSON and as CSV, it gives what the oracle finds for it, and no warning."""
    if (result := with_witness(case, rng)) is None or case.model.kind != "mdp":
        return
    against = not case.directions[0], case.directions[1]
    achieved = product_oracle.values(case.monitor, case.tiny, against, of_witness(result.witness))
    paths = [case.folder / name for name in ("witness.json", "witness.csv")]
    for path in paths:
        imc_verify.save_witness(case.model, result, path)
    for given in (result.witness, *paths):
        again = case.answer(case.query.format(named(against)), policy=given)
        assert not again.warnings
        assert all(again.lower_bounds <= achieved) and all(achieved <= again.upper_bounds)


def with_certificate(case, _):
    """What the checker accepts holds in the initial states, to the precision."""
    try:
        result = case.checked(certificate=True)
    except UnsupportedError as error:
        assert "gives a missed target no one value" in str(error)
        return
    if result is None or (result.shortfall and not case.is_easy):
        return
    initial = [case.truth[state] for state in case.model.initial_states]
    (claim,) = imc_verify.verify(case.model, result.certificate)
    assert claim.bounds[0] <= min(initial) and max(initial) <= claim.bounds[1]
    size = case.cancelling
    assert close(map(float, claim.bounds), [min(initial), max(initial)], case.precision, size)
