"""Objectives × kinds of set × directions × options × paths, against enumeration.

A *path* is a way to make a tiny model take the turns of a large one: some thresholds are 0, or the
model is blown up. In each round, the four directions of a query share out the four options, so four
rounds have every combination. IMC_VERIFY_TEST_ROUNDS names the rounds; each has other models.
"""

import itertools
import math
import os
import random
import re
from contextlib import nullcontext, suppress
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import NamedTuple, get_args, get_type_hints

import numpy as np
import oracle
import pytest
from enumeration import DIRECTIONS, QUERIES, all_choices, expected, optimal
from tiny_models import COUNT, GOAL, KINDS, blown_up, prism_text, tiny_model

import imc_verify
from imc_verify import UnsupportedError, credal, jit
from imc_verify.language.expression.tree import Query, RewardPath, Source
from imc_verify.logic import parse_properties, scope_of
from imc_verify.objective.base import Objective
from imc_verify.solve.budget import Budget
from imc_verify.support import thresholds

ROUNDS = list(map(int, os.environ.get("IMC_VERIFY_TEST_ROUNDS", "0").split()))
PACKAGE = Path(imc_verify.__file__).parent


class Way(NamedTuple):
    zeros: str = ""
    compiled: bool | None = None
    copies: int = 1
    width: int = 1
    precision: float = 1e-6


HANDED_OVER = "SMALL_SYSTEM CHEAP_PIVOT PASS_COST ELIMINATION_COST "
PATHS = {
    "as it is": Way(),
    "large": Way(copies=401, compiled=True),
    "wide rows": Way(copies=41, width=40, compiled=True),
    "large components": Way(
        "SWEPT_FROM REFINED_FROM MIRRORED_FROM POLLED_FROM UNPOLLED_EFFORT SCC_SORTED_FROM "
        "FEW_CYCLES LIGHT_UP_TO ROW_SORTED_UP_TO KEPT_TRANSITIONS FIRST_FILL",
        compiled=False,
        copies=2,
        width=4,
    ),
    "value iteration": Way(
        "ITERATED_FROM GAINS_SWEPT_FROM WIDE_ROWS THREADED_FROM", compiled=True, copies=3
    ),
    "dense LU": Way(HANDED_OVER + "INSERTION_UP_TO SCANNED_SHARE", compiled=False, copies=2),
    "sparse LU": Way("DENSE_UP_TO FIRST_FILL MOST_FILL", compiled=True, copies=5, width=9),
    "GMRES": Way(
        "DENSE_UP_TO SPARSE_UP_TO HUGE_SYSTEM MOST_FILL", compiled=True, copies=13, width=20
    ),
    "double-doubles": Way("DOUBLE_DOUBLES_FROM", compiled=True, precision=1e-15),
    "larger pools": Way(
        "DOUBLE_DOUBLES_FROM FIRST_FILL", compiled=True, copies=5, width=9, precision=1e-14
    ),
    "LU in double-doubles": Way(
        "DOUBLE_DOUBLES_FROM MOST_FILL", compiled=True, copies=5, width=9, precision=1e-14
    ),
    "long floats": Way(
        "RATIONAL_UP_TO EXACT_IF_CANCELLING_UP_TO EXACT_POWERS_UP_TO", precision=1e-15
    ),
    "many steps": Way(
        "SMALL_JOB FEW_STEPS TRIAL_FROM ENTRIES_OF_A_THREAD VECTOR_ENTRIES_AT_ONCE "
        "WITH_NATURE_UP_TO WITNESS_CHOICES_AT_ONCE PRODUCT_SPARE PRODUCT_ENTRIES_AT_ONCE",
        compiled=True,
    ),
    "many levels": Way(
        "UNFOLDED_UP_TO FEW_COSTS LEVEL_ENTRIES_AT_ONCE LONG_HORIZON STEP_ENTRIES_AT_ONCE"
    ),
}
EXPLORING = (
    "SMALL_STATES SMALL_ENTRIES SMALL_BYTES SMALL_BOX "
    "STATES_TESTED_AT_ONCE REWARDED_CHOICES_AT_ONCE FEW_RANGES"
)
POLYTOPES = "FEW_VERTICES SMALL_POLYTOPE ASKED_UP_TO"


@pytest.fixture
def set_to_zero(monkeypatch):
    """Return what sets thresholds to 0, and gives the set of those that nothing has read yet."""

    def set_them(names):
        names, unread = set(names.split()), set(names.split())

        def read(name):
            if name not in names:
                raise AttributeError(name)
            unread.discard(name)
            return 0

        for name in names:
            monkeypatch.delattr(thresholds, name)
        monkeypatch.setattr(thresholds, "__getattr__", read, raising=False)
        return unread

    return set_them


class Case(NamedTuple):
    """One query in one pair of directions."""

    tiny: object
    model: object
    query: str
    directions: tuple
    precision: float
    is_easy: bool
    """Whether the precision must be reached. The bounds must hold in any case."""

    @property
    def text(self):
        return self.query.format("".join("max" if side else "min" for side in self.directions))

    @property
    def origins(self):
        return [self.model.state(state)["s"] % COUNT for state in range(self.model.state_count)]

    def truth(self, allowed=None):
        values = expected(self.query, self.tiny, allowed)[self.directions]
        return [values[origin] for origin in self.origins]

    def checked(self, truth, **options):
        """Return the result, once its bounds hold. Where some state has no value, there is none."""
        budget = 60 if self.is_easy else 0.1
        options = {"all_states": True, "precision": self.precision, "budget": budget, **options}
        if None in truth:
            with pytest.raises(UnsupportedError, match="both signs"):
                imc_verify.check(self.model, self.text, **options)
            return None
        result = imc_verify.check(self.model, self.text, **options)
        for low, value, high in zip(result.lower_bounds, truth, result.upper_bounds, strict=True):
            assert float(low) <= value <= float(high)
        if result.shortfall is None:
            assert close(result.values, truth, self.precision, subtracted(result))
        return result


def subtracted(result):
    """Where rewards cancel, a note says what the precision is relative to."""
    sizes = re.findall(r"precise only relative to (\S+)", " ".join(result.notes))
    return max(map(float, sizes), default=0)


def close(values, truth, precision, size=0):
    slack = max(2 * precision * size, 1e-290)
    return list(values) == pytest.approx(list(map(float, truth)), rel=2 * precision, abs=slack)


def with_witness(case, _):
    result = case.checked(truth := case.truth(), witness=True)
    if result is None or (result.witness is None and result.shortfall and not case.is_easy):
        return
    if result.ends and "initial states disagree" in (result.shortfall or ""):
        assert math.inf in map(abs, truth)
        return
    assert result.shortfall is None or not case.is_easy
    witness, sure = result.witness, result.witness.guarantees.tolist()
    assert all(g <= v if witness.maximises else g >= v for g, v in zip(sure, truth, strict=True))
    served = 1 if any("does not attain" in note for note in result.notes) else None
    size = 1000 * bool(re.search("signed|paid|height", case.query)) + subtracted(result)
    assert close(sure[:served], truth[:served], max(case.precision, 1e-11), size)
    is_plain = isinstance(witness.scheduler, np.ndarray) and witness.memory is None
    if is_plain and case.origins == list(range(COUNT)) and case.model.kind == "mdp":
        achieved = case.truth(tuple((choice,) for choice in witness.scheduler.tolist()))
        assert all(
            g <= v if witness.maximises else g >= v for g, v in zip(sure, achieved, strict=True)
        )


def with_policy(case, rng):
    choices = [rng.choice(each) for each in all_choices(case.tiny)]
    policy = np.array([choices[origin] for origin in case.origins])
    result = case.checked(case.truth(tuple((choice,) for choice in choices)), policy=policy)
    assert result is None or result.shortfall is None or not case.is_easy


def exactly(case, _):
    is_small = case.model.transition_count < 150
    result = case.checked(truth := case.truth(), exact=True, budget=60 if is_small else 0.05)
    if result is not None and (is_small or result.shortfall is None):
        assert list(result.exact_values) == [v if abs(v) < math.inf else None for v in truth]


def with_time_limit(case, rng):
    """The time is up at some look at the clock, however fast the machine is."""
    looks, last = itertools.count(), rng.choice([0, 1, 2, 3, 5, 8, 13, 30])

    def is_late(budget):
        budget.timed_out = next(looks) >= last
        return budget.timed_out

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Budget, "is_late", is_late)
        case.checked(case.truth(), time_limit=1000)


OPTIONS = [with_witness, with_policy, exactly, with_time_limit]


def compare(name, kind, turn, way, model_of, queries=QUERIES):
    rng = random.Random(f"{name} {kind} {turn}")
    for place, query in enumerate(queries):
        is_nasty, is_long_run = rng.random() < 0.4, re.search(r"\bS\b|G F", query)
        seed = 10 * turn + rng.randrange(2 if way.copies > 20 else 10)
        tiny = tiny_model(kind, seed, is_nasty, rng.random() < (0.7 if is_long_run else 0.05))
        model = model_of(tiny, query)
        for shift, directions in enumerate(DIRECTIONS):
            case = Case(tiny, model, query, directions, way.precision, not is_nasty)
            option = OPTIONS[(place + shift + turn) % len(OPTIONS)]
            try:
                option(case, rng)
            except BaseException as error:
                error.add_note(f"{case.text} {option.__name__} on {tiny}")
                raise


@pytest.mark.parametrize("turn", ROUNDS)
@pytest.mark.parametrize("name", PATHS)
def test_a_path(name, turn, set_to_zero):
    way = PATHS[name]
    unread = set_to_zero(way.zeros)
    with nullcontext() if way.compiled is None else jit.forced(compiled=way.compiled):
        for kind in KINDS:
            compare(name, kind, turn, way, lambda tiny, _: blown_up(tiny, way.copies, way.width))
    assert not unread


@pytest.mark.parametrize("turn", ROUNDS)
def test_a_model_that_is_explored_as_a_large_one(turn, set_to_zero, tmp_path):
    unread, path = set_to_zero(EXPLORING), tmp_path / "m.prism"

    def explored(tiny, query):
        """Return the whole model. One that is cut where the query is decided has its range."""
        path.write_text(prism_text(tiny))
        text, truth = query.format("min"), expected(query, tiny)[False, False]
        if None not in truth:
            result = imc_verify.check(imc_verify.load(path, properties=text), text)
            low, high = result.bounds
            assert low <= min(truth) and max(truth) <= high
            assert close([low, high], [min(truth), max(truth)], 1e-6, subtracted(result))
        return imc_verify.load(path)

    queries = [query for query in QUERIES if "paid" not in query]
    compare("explored", "intervals", turn, Way(), explored, queries)
    assert not unread


@pytest.mark.parametrize("turn", ROUNDS)
def test_polytopes_that_count_as_large(turn, set_to_zero):
    unread = set_to_zero(POLYTOPES)
    for seed in range(10 * turn, 10 * turn + 10):
        tiny = tiny_model("intervals", seed, seed % 2)
        rows = []
        for row, *_ in tiny.rows:
            lower, upper = ([Fraction(str(b[end])) for b in row.values()] for end in (0, 1))
            rows.append(credal.Polytope(np.eye(len(row)), lower=lower, upper=upper, support=row))
        values = optimal(lambda chain, _: oracle.reach(chain, {GOAL}), tiny, [[0]] * COUNT)
        for side, direction in enumerate(["min", "max"]):
            found, truth = credal.hitting_probability(rows, GOAL, direction), values[side, side]
            assert all(found.lower_bounds <= truth) and all(truth <= found.upper_bounds)
            assert found.shortfall is None and close(found.values, truth, 1e-6)
    assert not unread


def test_every_threshold_is_on_a_path():
    covered = " ".join([*(way.zeros for way in PATHS.values()), EXPLORING, POLYTOPES])
    assert set(covered.split()) == {name for name in vars(thresholds) if name.isupper()}


def test_no_threshold_hides_elsewhere():
    """A number with such a name belongs in `thresholds`, and must be read from there."""
    named = re.compile(r"_?((SMALL|FEW|HUGE|LARGE)(_\w+)?|\w+_(FROM|UP_TO|AT_ONCE)) = \d")
    found = {
        f"{path.relative_to(PACKAGE).as_posix()}: {line.split(' = ')[0]}"
        for path in PACKAGE.rglob("*.py")
        for line in path.read_text("utf-8").splitlines()
        if named.match(line) or line.startswith("from imc_verify.support.thresholds")
        if path.name != "thresholds.py"
    }
    assert not found


def test_every_objective_has_a_query(monkeypatch):
    """That is each class of objective, each kind of path formula, and each operator on rewards."""
    seen, check = set(), Objective.__post_init__
    monkeypatch.setattr(Objective, "__post_init__", lambda it: (seen.add(type(it)), check(it)))
    model, paths = blown_up(tiny_model("intervals", 0, False)), []
    for query in QUERIES:
        (asked,) = parse_properties(Source("", query.format("min")), scope_of(model))
        paths.append(asked.expression.path)
        for seed in range(3):
            with suppress(UnsupportedError):
                imc_verify.check(
                    blown_up(tiny_model("intervals", seed, False)), query.format("min")
                )
    assert seen == {kind for kind in descendants(Objective) if not kind.__name__.startswith("_")}
    assert set(map(type, paths)) == set(get_args(get_type_hints(Query)["path"]))
    operators = {path.operator for path in paths if isinstance(path, RewardPath)}
    assert operators == set(get_args(get_type_hints(RewardPath)["operator"]))


def descendants(kind):
    for child in kind.__subclasses__():
        if child.__module__.startswith("imc_verify."):
            yield from (child, *descendants(child))


def test_every_kind_of_set_has_models():
    modules = map(
        import_module,
        (f"imc_verify.uncertainty.{m.name}" for m in iter_modules([PACKAGE / "uncertainty"])),
    )
    kinds = {
        kind
        for module in modules
        for kind in vars(module).values()
        if hasattr(kind, "_fields") and hasattr(kind, "extreme_point")
    }
    assert kinds == {type(blown_up(tiny_model(kind, 0, False)).rows) for kind in KINDS}


def test_wide_balls_have_forty_entries_with_tiny_masses_and_zero_centres():
    way = PATHS["wide rows"]
    rows = blown_up(tiny_model("balls", 0, False), way.copies, way.width).rows
    assert np.diff(rows.entry_start).max() >= 40
    assert (rows.centre == 0).any() and ((rows.centre > 0) & (rows.centre < 1e-12)).any()
