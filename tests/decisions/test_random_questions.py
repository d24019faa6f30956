"""Conditions, quantiles, trade-offs and second queries on random models, against enumeration."""

import itertools
import math
import random
from fractions import Fraction

import enumeration
import numpy as np
import oracle
import pytest
import tiny_questions as tq
from comparing import named
from gmpy2 import mpq
from samples import ROUNDS
from scipy.optimize import linprog
from tiny_models import COUNT, GOAL, KINDS, LABELS, blown_up, tiny_model

import imc_verify
from imc_verify import InputError, NotProvenError, UnsupportedError, jit
from imc_verify.support import thresholds


def seeds(count):
    return [count * turn + seed for turn in ROUNDS for seed in range(count)]


def holds(result, truth, precision=1e-6):
    low, high = result.bounds
    is_tight = low == high or high - low <= precision * abs(truth)
    return low <= truth <= high and is_tight and result.shortfall is None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", ["restarts", "sweeps", "large"])
def test_conditions(kind, way, monkeypatch):
    monkeypatch.setattr(thresholds, "ODDS_SWEPT_FROM", math.inf if way == "restarts" else 0)
    pairs, between = [("a", "goal"), ("goal", "b"), ("b", "a"), ("a", "end")], 0
    for seed in seeds(10 if way == "large" else 16):
        tiny = tiny_model(kind, seed, seed % 5 == 4, seed % 7 == 6)
        model = tq.started(tiny, 101 if way == "large" else 1)
        for (event, given), side in itertools.product(pairs, ("min", "max")):
            text = f'P{side}=? [ F "{event}" || F "{given}" ]'
            truth = tq.conditional(tiny.points, LABELS[event], LABELS[given], 0, side == "max")
            if truth is None:
                with pytest.raises(InputError, match="the condition is impossible"):
                    imc_verify.check(model, text)
                continue
            between += 0 < truth < 1
            with jit.forced(compiled=way == "large"):
                result = imc_verify.check(model, text, witness=not tiny.is_nasty)
            assert holds(result, truth), (seed, text)
            if result.witness and kind != "vertices":
                assert holds(imc_verify.check(model, text, policy=result.witness), truth)
            if way == "restarts":
                assert imc_verify.check(model, text, exact=True).exact == truth, (seed, text)
                bound = f"{truth.numerator}.0/{truth.denominator}.0"
                assert not imc_verify.check(model, text.replace("=?", f">{bound}")), (seed, text)
    assert between > 3


def test_conditions_on_precise_chains_and_under_a_randomised_policy():
    for seed in seeds(25):
        tiny = tq.made_precise(tiny_model("intervals", seed, seed % 3 == 2, seed % 4 == 3))
        shares = [[0.25, 0.75] if len(each) > 1 else [1.0, 0.0] for each in tiny.points]
        chain = [
            [
                [
                    {
                        y: sum(mpq(w) * row.get(y, 0) for w, (row,) in zip(ws, each, strict=False))
                        for y in {y for (row,) in each for y in row}
                    }
                ]
            ]
            for ws, each in zip(shares, tiny.points, strict=True)
        ]
        truth = tq.conditional(chain, {1}, {2, GOAL}, 0, True)
        text, model = 'P=? [ F "a" || F "b" | "goal" ]', tq.started(tiny)
        if truth is not None:
            assert holds(imc_verify.check(model, text, policy=np.array(shares)), truth)
            assert imc_verify.check(model.under(np.array(shares)), text, exact=True).exact == truth


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("copies", [1, 101])
def test_quantiles_of_steps(kind, copies, monkeypatch):
    if copies > 1:
        monkeypatch.setattr(thresholds, "SMALL_JOB", 0)
    for seed in seeds(10 if copies == 1 else 3):
        tiny = tiny_model(kind, seed, False)
        model, rng = blown_up(tiny, copies), random.Random(seed)
        limits = enumeration.optimal(
            lambda chain, _: oracle.reach(chain, {GOAL}), tiny, enumeration.all_choices(tiny)
        )
        for sides in enumeration.DIRECTIONS:
            level, is_strict = mpq(rng.choice([0, 37, 50, 83, 100]), 100), rng.random() < 0.5
            values, truth = enumeration.indicator({GOAL}), [math.inf] * COUNT
            for steps in range(400):
                for x, value in enumerate(values):
                    if value > level or (value == level and not is_strict):
                        truth[x] = min(truth[x], steps)
                if (
                    all(
                        k < math.inf or v <= level
                        for k, v in zip(truth, limits[sides], strict=True)
                    )
                    and steps > 12
                ):
                    break
                values = oracle.step_over(tiny.points, values, *sides)
            asks = f"P{named(sides)}{'>' if is_strict else '>='}{float(level)}"
            try:
                found = imc_verify.check(
                    model, f'quantile(k, {asks} [ F<=k "goal" ])', all_states=True
                )
            except NotProvenError:
                assert level in limits[sides] and not is_strict and sides != (True, True)
                continue
            assert found.values.tolist() == truth * copies, (seed, asks)
            # G<=k !goal is the complement, so it holds for one step less.
            other = (
                f"P{named([not it for it in sides])}{'>=' if is_strict else '>'}{float(1 - level)}"
            )
            last = imc_verify.check(
                model, f'quantile(max k, {other} [ G<=k !"goal" ])', all_states=True
            )
            assert last.values.tolist() == [k - 1 if k else -math.inf for k in truth] * copies


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_by_level", [False, True])
def test_quantiles_of_rewards(kind, is_by_level, monkeypatch):
    monkeypatch.setattr(thresholds, "UNFOLDED_UP_TO", 0 if is_by_level else math.inf)
    finite = 0
    for seed in seeds(6):
        tiny = tiny_model(kind, seed, False)
        model, allowed = tq.started(tiny), enumeration.all_choices(tiny)
        curve = [enumeration.within_cost(mpq(k + 1, 2), True, tiny, allowed) for k in range(7)]
        for sides in enumeration.DIRECTIONS:
            level = mpq(round(90 * curve[-1][sides][0]), 100)
            text = f'quantile(c, P{named(sides)}>={float(level)} [ F{{"cost"}}<=c "goal" ])'
            truth = next((k / 2 for k, own in enumerate(curve) if own[sides][0] >= level), None)
            if truth is not None:
                assert imc_verify.check(model, text).value == truth, (seed, text)
                finite += truth > 0
    assert finite


OBJECTIVES = {
    'P{} [ F "goal" ]': tq.reaching({GOAL}),
    'P{} [ F "a" ]': tq.reaching({1}),
    'P{} [ G !"b" ]': tq.avoiding({2}),
    'R{{"cost"}}{} [ F "end" ]': tq.cost_until("cost", LABELS["end"]),
    'R{{"cost"}}{} [ F "goal" ]': tq.cost_until("cost", {GOAL}),
    'R{{"toll"}}{} [ C ]': tq.total("toll"),
    'R{{"cost"}}{} [ C ]': tq.total("cost"),
}
DISCOUNTED = {
    f'R{{{{"{name}"}}}}{{}} [ Cdiscount=0.8 ]': tq.discounted(name, mpq(4, 5))
    for name in ("cost", "signed", "paid")
}


class Drawn:
    """Some objectives of a tiny model, and the worths that its deterministic policies guarantee."""

    def __init__(self, tiny, seed, count, most=3000):
        self.rng = rng = random.Random(seed)
        pool = DISCOUNTED if seed % 4 == 3 else OBJECTIVES
        self.forms = rng.sample(list(pool), count)
        self.ups = [
            rng.random() < (0.5 if form[0] == "P" or pool is DISCOUNTED else 0.2)
            for form in self.forms
        ]
        self.signs, objectives = (
            [1 if up else -1 for up in self.ups],
            list(map(pool.get, self.forms)),
        )
        self.model, self.points = tq.started(tiny), []
        if tq.strategy_count(tiny, objectives) <= most:
            self.points = [
                tuple(sign * value for sign, value in zip(self.signs, point, strict=True))
                for point in tq.guarantees(tiny, objectives, self.ups)
            ]

    def asked(self, at):
        return self.forms[at].format("maxmin=?" if self.ups[at] else "minmax=?")

    def constraint(self, at):
        """Return a threshold, often one that some policy meets just so, and its worth."""
        own = [point[at] for point in self.points if abs(point[at]) < math.inf] or [mpq(0)]
        low, high = min(own), max(own)
        between = mpq(round(1000 * (low + (high - low) * self.rng.random())), 1000)
        least = self.rng.choice([self.rng.choice(own), high, between, between, between])
        number = self.signs[at] * least
        bound = f"{'>=' if self.ups[at] else '<='}({number.numerator}.0/{number.denominator}.0)"
        return self.forms[at].format(bound), least

    def check(self, parts, **options):
        try:
            return imc_verify.check(self.model, f"multi({', '.join(parts)})", **options)
        except UnsupportedError as error:
            assert "can be infinite" in str(error) or "no policy keeps" in str(error)
            assert any(form[0] == "R" for form in self.forms)
            return None

    def assert_read_back(self, result, constraints, folder, name):
        if self.model.choice_count == self.model.state_count:
            assert "nothing to choose" in result.notes[0]
            return
        imc_verify.save_witness(self.model, result, path := folder / name, reachable=len(name) > 6)
        for policy in (result.witness, path):
            assert all(imc_verify.check(self.model, it, policy=policy) for it in constraints)
            again = imc_verify.check(self.model, self.asked(0), policy=policy, all_states=False)
            sure = self.signs[0] * result.trade_off.guarantees[0]
            assert max(self.signs[0] * end for end in again.bounds) >= sure


@pytest.fixture(
    params=[
        "small",
        *(pytest.param(it, marks=pytest.mark.slow) for it in ("by values", "by policies")),
    ]
)
def components(request, monkeypatch):
    """Only components that count as large start from the work on the last sum."""
    names = {"small": [], "by values": ["ITERATED_FROM"], "by policies": ["POLLED_FROM"]}
    for name in names[request.param]:
        monkeypatch.setattr(thresholds, name, 0)


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.usefixtures("components")
def test_one_constraint_on_a_precise_model(is_exact, tmp_path):
    mixed = 0
    for seed in seeds(100):
        tiny = tq.made_precise(tiny_model("intervals", seed, False, seed % 9 == 8))
        drawn = Drawn(tiny, seed, 2)
        constraint, least = drawn.constraint(1)
        result = drawn.check([drawn.asked(0), constraint], exact=is_exact, witness=True)
        if result is None:
            continue
        truth = tq.best_of_two(drawn.points, least)
        if truth is None:
            assert result.value is False and not result.trade_off.is_feasible, seed
            continue
        truth *= drawn.signs[0]
        if result.shortfall and truth == math.inf and drawn.forms[0].endswith("[ C ]"):
            assert result.bounds[1] == math.inf
            continue
        assert holds(result, truth), (seed, result.text, result.bounds, truth)
        assert not is_exact or result.exact == truth or math.isinf(truth)
        name = ["w.json", "w.csv", "part.json", "part.csv"][seed // 4 % 4]
        drawn.assert_read_back(result, [constraint], tmp_path, name)
        mixed += bool(result.witness and result.witness.memory and result.witness.memory.draws)
    assert mixed > 5


def test_two_constraints_on_a_precise_model():
    compared = 0
    for seed in seeds(60):
        drawn = Drawn(tq.made_precise(tiny_model("intervals", seed, False)), seed, 3, 300)
        if not drawn.points or not np.isfinite(points := np.array(drawn.points, float)).all():
            continue
        (first, second), least = zip(*map(drawn.constraint, (1, 2)), strict=True)
        result, verdict = drawn.check([drawn.asked(0), first, second]), drawn.check([first, second])
        ones = np.ones((1, len(points)))
        loose, tight = (
            linprog(-points[:, 0], -points[:, 1:].T, slack - np.array(least, float), ones, [1])
            for slack in (1e-9, -1e-6)
        )
        if result is not None:
            assert verdict.value is result.trade_off.is_feasible
            assert tight.success <= verdict.value <= loose.success, seed
            if verdict:
                assert drawn.signs[0] * result.value == pytest.approx(-loose.fun, 1e-5, 1e-6), seed
                compared += result.shortfall is None
    assert compared > 10


@pytest.mark.parametrize("kind", ["intervals", "balls"])
@pytest.mark.usefixtures("components")
def test_against_nature_the_bounds_hold_the_best_mixture(kind, tmp_path):
    tight = 0
    for seed in seeds(40):
        drawn = Drawn(tiny_model(kind, seed, False), seed, 2, 1500)
        if not drawn.points:
            continue
        constraint, least = drawn.constraint(1)
        best = tq.best_of_two(drawn.points, least)
        try:
            result = drawn.check([drawn.asked(0), constraint], witness=True)
        except NotProvenError:
            continue
        if result is not None and result.value is False:
            assert best is None, seed
        elif result is not None:
            assert best is None or best <= max(drawn.signs[0] * end for end in result.bounds), seed
            drawn.assert_read_back(result, [constraint], tmp_path, "w.json")
            tight += result.shortfall is None
    assert tight > 3


@pytest.mark.parametrize(("is_precise", "is_exact"), [(False, False), (True, False), (True, True)])
def test_fronts(is_precise, is_exact):
    corners = 0
    for seed in seeds(100 if is_precise else 50):
        tiny = tiny_model("intervals", seed, False)
        drawn = Drawn(tq.made_precise(tiny) if is_precise else tiny, seed, 2, 1500)
        points = np.array([it for it in drawn.points if math.inf not in map(abs, it)], float)
        asked = [drawn.asked(0), drawn.asked(1)]
        if not len(points) or (result := drawn.check(asked, exact=is_exact)) is None:
            continue
        inner, outer = (it * drawn.signs for it in (result.trade_off.inner, result.trade_off.outer))
        directions = np.linspace([0, 1], [1, 0], 41).T
        sure, true, bound = ((it @ directions).max(axis=0) for it in (inner, points, outer))
        assert (true <= bound + 1e-12).all(), seed
        if is_precise:
            assert (sure <= true + 1e-12).all() and result.shortfall is None, seed
            assert (bound - sure <= 2e-4 * abs(points).max() + 1e-300).all(), seed
            assert not is_exact or sure == pytest.approx(bound, 1e-14), seed
        corners += len(inner) > 1
    assert corners > 3


@pytest.mark.parametrize("kind", ["intervals", "balls"])
def test_the_second_query_is_best_among_the_optimal_policies(kind):
    first, second = 'P{}=? [ F "goal" ]', 'R{{"cost"}}{}=? [ F "end" ]'
    improved = 0
    for seed, nature in itertools.product(seeds(25), (False, True)):
        tiny = tiny_model(kind, seed, False)
        model, sides = tq.started(tiny), ((True, nature), (False, True))
        best = enumeration.optimal(
            lambda chain, _: oracle.reach(chain, {GOAL}), tiny, enumeration.all_choices(tiny)
        )[sides[0]]
        costs = {}
        for choices in itertools.product(*enumeration.all_choices(tiny)):
            allowed = [[choice] for choice in choices]
            if (
                enumeration.optimal(lambda chain, _: oracle.reach(chain, {GOAL}), tiny, allowed)[
                    sides[0]
                ]
                == best
            ):
                costs[choices] = enumeration.optimal(
                    lambda chain, means: oracle.cost(chain, LABELS["end"], means("cost")),
                    tiny,
                    allowed,
                )[sides[1]][0]
        texts = [form.format(named(own)) for form, own in zip((first, second), sides, strict=True)]
        result = imc_verify.check(model, texts[0], then=texts[1], witness=True)
        assert holds(result, best[0]) and holds(result.then, costs[tuple(result.witness.scheduler)])
        assert result.notes or holds(result.then, min(costs.values())), seed
        improved += len(set(costs.values())) > 1
    assert improved > 3


@pytest.mark.parametrize(
    "query", [it for it in enumeration.QUERIES if "S" not in it.split() and it[0] != "S"]
)
def test_a_second_query_keeps_the_value_of_any_first(query):
    seconds = ['R{"toll"}minmax=? [ C ]', 'Pmaxmin=? [ F<=3 "a" ]', 'Pminmax=? [ G F "b" ]']
    for seed, second in zip(seeds(3), itertools.cycle(seconds), strict=False):
        tiny, sides = (
            tiny_model("intervals", seed + len(query), False),
            enumeration.DIRECTIONS[seed % 4],
        )
        truth, model = enumeration.expected(query, tiny)[sides], tq.started(tiny)
        if None not in truth:
            text = query.format(named(sides))
            witness = imc_verify.check(model, text, then=second, witness=True).witness
            again = imc_verify.check(model, text, policy=witness)
            assert again.value == pytest.approx(float(truth[0]), 2e-6, 1e-8), seed


@pytest.mark.parametrize("kind", KINDS)
def test_weighted_sums_of_rewards(kind):
    weights = {"cost": mpq(3, 2), "paid": mpq(-1, 3), "vague": mpq(-2)}
    structure = '{1.5*"cost" - "paid"/3 - ("vague" + "vague")}'
    for seed in seeds(5):
        tiny = tiny_model(kind, seed, False)
        model, allowed = blown_up(tiny), enumeration.all_choices(tiny)
        for sides in enumeration.DIRECTIONS:

            def measure(chain, means, sides=sides):
                ends = {name: name for name in weights} | {
                    "vague": "vague" + " upper" * (not sides[1])
                }
                rewards = [
                    sum(w * means(ends[n])[x] for n, w in weights.items()) for x in range(COUNT)
                ]
                faded = [{y: p / 2 for y, p in row.items()} for row in chain]
                return oracle.solve(faded, range(COUNT), rewards)

            truth = enumeration.optimal(measure, tiny, allowed)[sides]
            text = f"R{structure}{named(sides)}=? [ Cdiscount=0.5 ]"
            result = imc_verify.check(model, text, exact=True, certificate=True, all_states=True)
            assert list(result.exact_values) == [
                Fraction(*map(int, it.as_integer_ratio())) for it in truth
            ]
            assert result.certificate["version"] == 4 and imc_verify.verify(
                model, result.certificate
            )
