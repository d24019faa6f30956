"""Objectives × kinds of set × directions × options × paths, against enumeration.

A *path* is a way to make a tiny model take the turns of a large one: some thresholds are 0, or the
model is blown up. In each round, the four directions of a query share out the four options, so four
rounds have every combination. Policies of each kind and certificates are drawn at random.
IMC_VERIFY_TEST_ROUNDS names the rounds; each has other models.
"""

import itertools
import random
import re
from contextlib import nullcontext, suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import NamedTuple, get_args, get_type_hints

import numpy as np
import oracle
import product_oracle
import pytest
from comparing import (
    Case,
    close,
    exactly,
    plainly,
    subtracted,
    with_certificate,
    with_time_limit,
    with_witness,
)
from enumeration import DIRECTIONS, QUERIES, expected, optimal
from monitors import MONITORS, SEVERAL_BOUNDS, SOME_PATH
from samples import ROUNDS
from tiny_models import COUNT, GOAL, KINDS, blown_up, prism_text, tiny_model
from tiny_policies import FREE, POLICY_KINDS, as_given, random_policy

import imc_verify
from imc_verify import UnsupportedError, credal, jit
from imc_verify.language.expression.tree import Query, RewardPath, Source
from imc_verify.logic import parse_properties, scope_of
from imc_verify.objective.base import FixedPoint, Objective
from imc_verify.objective.parity import Prioritised
from imc_verify.reduce import pipeline
from imc_verify.support import thresholds

OTHER_POLICIES_SHARE = 0.25
"""Of the policies, those that may be of any kind. They make larger models than a fixed choice."""
CERTIFIED_SHARE = 0.025
"""Of the cases on small models, since the checker works in rationals."""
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
        "FEW_CYCLES LIGHT_UP_TO ROW_SORTED_UP_TO KEPT_TRANSITIONS FIRST_FILL CLAIMS_AT_ONCE "
        "PLAIN_ROUNDS HASTENED_UP_TO",
        compiled=False,
        copies=2,
        width=4,
    ),
    "value iteration": Way(
        "ITERATED_FROM GAINS_SWEPT_FROM WIDE_ROWS THREADED_FROM ACYCLIC_AT_ONCE",
        compiled=True,
        copies=3,
    ),
    "short turns": Way("FIRST_TURN POLLED_FROM RETRIED_FROM FREED_FROM", compiled=True, copies=3),
    "anchors": Way("TRAPPED_FROM POLLED_FROM DOUBLE_DOUBLES_FROM", compiled=True, copies=3),
    "dense LU": Way(HANDED_OVER + "INSERTION_UP_TO SCANNED_SHARE", compiled=False, copies=2),
    "sparse LU": Way("DENSE_UP_TO FIRST_FILL MOST_FILL", compiled=True, copies=5, width=9),
    "GMRES": Way(
        "DENSE_UP_TO SPARSE_UP_TO HUGE_SYSTEM MOST_FILL LU_TAKES_OVER_UP_TO",
        compiled=True,
        copies=13,
        width=20,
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
DOUBT = "BOX_ENTRIES_AT_ONCE SOLVED_AGAIN_UP_TO"
DECISIONS = "ODDS_SWEPT_FROM"
"""`decisions` has random models on both sides of it."""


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


def under_a_policy(case, rng):
    """A policy by step or with memory is a file, which takes too long for a large model."""
    kinds = POLICY_KINDS if rng.random() < OTHER_POLICIES_SHARE else [()]
    if case.model.transition_count > 1000:
        kinds = [kind for kind in kinds if not {"by step", "with memory"} & {*kind}]
    return replace(case, policy=random_policy(rng, case.tiny, rng.choice(kinds)))


def with_policy(case, rng):
    case = under_a_policy(case, rng)
    others = [exactly, with_time_limit, *[with_witness] * (not case.policy.is_randomised)]
    case.run(rng.choice(others) if rng.random() < 0.2 else plainly, rng)


def certified(case, rng):
    """With a policy or without."""
    (under_a_policy(case, rng) if rng.random() < 0.5 else case).run(with_certificate, rng)


OPTIONS = [with_witness, with_policy, exactly, with_time_limit]
CONDITIONAL = 'F "goal" || F true'
"""Such queries meet their random models in `decisions`."""
ON_EVERY_PATH = [*QUERIES, next(iter(SEVERAL_BOUNDS))]


def compare(name, kind, turn, way, folder, model_of, queries=ON_EVERY_PATH):
    rng = random.Random(f"{name} {kind} {turn}")
    for place, query in enumerate(queries):
        is_nasty, is_long_run = rng.random() < 0.4, re.search(r"\bS\b|G F", query)
        seed = 10 * turn + rng.randrange(2 if way.copies > 20 else 10)
        tiny = tiny_model(kind, seed, is_nasty, rng.random() < (0.7 if is_long_run else 0.05))
        model = model_of(tiny, query)
        for shift, directions in enumerate(DIRECTIONS):
            case = Case(
                tiny, model, query, MONITORS[query], directions, folder, FREE, way.precision
            )
            case.run(OPTIONS[(place + shift + turn) % len(OPTIONS)], rng)
            if way.copies <= 5 and rng.random() < CERTIFIED_SHARE:
                case.run(certified, rng)


@pytest.mark.parametrize("turn", ROUNDS)
@pytest.mark.parametrize("name", PATHS)
@pytest.mark.slow
def test_a_path(name, turn, set_to_zero, tmp_path):
    way = PATHS[name]
    unread = set_to_zero(way.zeros)

    def model_of(tiny, _):
        return blown_up(tiny, way.copies, way.width)

    with nullcontext() if way.compiled is None else jit.forced(compiled=way.compiled):
        for kind in KINDS:
            compare(name, kind, turn, way, tmp_path, model_of)
    assert not unread


@pytest.mark.parametrize("turn", ROUNDS)
def test_a_model_that_is_explored_as_a_large_one(turn, set_to_zero, tmp_path):
    unread, path = set_to_zero(EXPLORING), tmp_path / "m.prism"

    def explored(tiny, query):
        """Return the whole model. One that is cut where the query is decided has its range."""
        path.write_text(prism_text(tiny))
        text, truth = (
            query.format("min"),
            product_oracle.values(MONITORS[query], tiny, (False, False)),
        )
        if None not in truth:
            result = imc_verify.check(imc_verify.load(path, properties=text), text)
            low, high = result.bounds
            assert low <= min(truth) and max(truth) <= high
            assert close([low, high], [min(truth), max(truth)], 1e-6, subtracted(result))
        return imc_verify.load(path)

    queries = [query for query in ON_EVERY_PATH if not re.search("paid|rare", query)]
    compare("explored", "intervals", turn, Way(), tmp_path, explored, queries)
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


def test_parameters_of_a_model_that_counts_as_large(set_to_zero):
    """`parametric` and `robustness` have random models on both sides of these thresholds."""
    unread = set_to_zero(DOUBT)
    module = "module m s:[0..2]; [] true -> p:(s'=min(s+1,2)) + 1-p:true; endmodule"
    model = imc_verify.loads(f"dtmc const double p; {module}", parameters={"p": (0.2, 0.7)})
    low, high = imc_verify.check(model, "Pmax=? [ F=2 s=1 ]").bounds
    assert low <= 2 * 0.5 * 0.5 <= high <= low * 1.0002
    [factor] = imc_verify.sensitivity(model, "P=? [ X s=1 ]").factors
    assert (factor.least, factor.greatest) == pytest.approx((0.2, 0.7)) and not factor.is_proven
    assert not unread


def test_every_threshold_is_on_a_path():
    covered = " ".join(
        [*(way.zeros for way in PATHS.values()), EXPLORING, POLYTOPES, DOUBT, DECISIONS]
    )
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


def ask_everything(folder):
    """Put each query to a few models, some of them under a policy."""
    rng = random.Random(0)
    for seed, kind in enumerate([None, None, None, None, (), POLICY_KINDS[-1]]):
        tiny = tiny_model("intervals", seed, False)
        policy = (
            None
            if kind is None
            else as_given(random_policy(rng, tiny, kind), blown_up(tiny), folder)
        )
        sides = ["maxmin", "max"] if kind is None else ["maxmin"]
        for query, side in itertools.product([*ON_EVERY_PATH, *SOME_PATH], sides):
            with suppress(UnsupportedError):
                imc_verify.check(blown_up(tiny), query.format(side), policy=policy)
    for kind, seed in itertools.product(KINDS, range(10)):  # Few models let a path idle.
        imc_verify.check(blown_up(tiny_model(kind, seed, False)), 'R{"rare"}max=? [ C ]')
    imc_verify.check(blown_up(tiny), f"Pmax=? [ {CONDITIONAL} ]")
    imc_verify.check(imc_verify.from_rates([[0, 1], [2, 0]]), "S=? [ s=1 ]")  # See `continuous`.


@pytest.mark.filterwarnings("ignore:.*the policy leaves the scheduler free")
def test_every_objective_and_reduction_has_a_query(monkeypatch, tmp_path):
    seen, check = set(), Objective.__post_init__
    monkeypatch.setattr(Objective, "__post_init__", lambda it: (seen.add(type(it)), check(it)))
    unused = set(pipeline.REDUCTIONS)

    def watched(reducer, *arguments):
        if (solved := reducer(*arguments)) is not None:
            unused.discard(reducer)
        return solved

    reducers = tuple(partial(watched, reducer) for reducer in pipeline.REDUCTIONS)
    monkeypatch.setattr(pipeline, "REDUCTIONS", reducers)
    ask_everything(tmp_path)
    assert not unused
    kinds = set(descendants(Objective)) - seen
    assert {kind for kind in kinds if not kind.__name__.startswith("_")} <= {
        FixedPoint,
        Prioritised,
    }


def test_every_kind_of_path_formula_and_operator_on_rewards_has_a_query():
    scope = scope_of(blown_up(tiny_model("intervals", 0, False)))
    texts = [*(query.format("min") for query in QUERIES), f"Pmin=? [ {CONDITIONAL} ]"]
    parsed = (parse_properties(Source("", text), scope) for text in texts)
    paths = [asked.expression.path for (asked,) in parsed]
    assert set(map(type, paths)) == set(get_args(get_type_hints(Query)["path"]))
    operators = {path.operator for path in paths if isinstance(path, RewardPath)}
    assert operators == set(get_args(get_type_hints(RewardPath)["operator"]))


@pytest.mark.parametrize("kind", KINDS)
def test_the_two_oracles_agree(kind):
    for seed, query in enumerate(QUERIES):
        tiny = tiny_model(kind, seed % 4, seed % 4 == 3, seed % 3 == 0)
        for directions, values in expected(query, tiny).items():
            assert product_oracle.values(MONITORS[query], tiny, directions) == values, query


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
