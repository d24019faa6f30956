"""Every kind of query gets a certificate that both checkers accept, under every kind of policy.

The checker shares no code with the solver, so each confirms the other's bounds.
"""

import json
import math
import random
import warnings
from dataclasses import replace

import numpy as np
import pytest
from building import build, mask
from gmpy2 import mpq
from samples import NASTY, TENTHS, random_row, written

import imc_verify
from imc_verify import formats
from imc_verify.certificates import standalone
from imc_verify.jit import forced
from imc_verify.model.amounts import Amounts, Rewards
from imc_verify.numeric.exact import nearest

PARITY = '(G F "a") | ((F G !"b") & ((G F "c") | (F G !"d")))'
FORMULAS = {
    "steps": [
        'P[ X "a" ]',
        'P[ !"b" U "a" ]',
        'P[ G !"a" ]',
        'P[ !"b" W "a" ]',
        'P[ "b" R !"a" ]',
        'P[ !"b" U>=2 "a" ]',
        'P[ G>=1 !"a" ]',
        'P[ !"b" U[1,4] "a" ]',
        'P[ F<=0 "a" ]',
        'P[ "b" W[1,2] pow(s, 2)>3 ]',
    ],
    "automata": [
        f"P[ {PARITY} ]",
        f"P[ !({PARITY}) ]",
        'P[ G F "a" ]',
        'P[ (G F mod(s, 2)=1) => (F>=2 ("a" W[1,2] "b")) ]',
        'P[ (X "a") <=> (G<3 !"b") ]',
        "P[ G F true ]",
        'P[ F G !"a" ]',
        'P[ (G F "a") & (G F "b") ]',
        'P[ F ("a" & (X (!"c" U "b"))) ]',
        'P[ G ("a" => (F<=2 "b")) ]',
        'P[ HOA: {"docs/examples/often.hoa", "visit" -> "a"} ]',
        'R{"cost"}[ F ("a" & (F "b")) ]',
        'R{"wear"}[ (X X "a") | (F "b") ]',
    ],
    "long run": [
        'S[ "a" ]',
        *(f'R{{"{name}"}}[ S ]' for name in ("cost", "signed", "paid", "wear")),
    ],
    "discounts": [
        *(f'R{{"{name}"}}[ Cdiscount=0.9 ]' for name in ("cost", "signed", "paid", "wear", "loss")),
        'R{"signed"}[ Cdiscount=0 ]',
        'R{"paid"}[ C<=4 discount=0.5 ]',
        'R{"signed"}[ C<=3 ]',
        'R{"signed"}[ I=2 ]',
    ],
    "reward bounds": [
        'P[ F{"cost"}<=2 "a" ]',
        'P[ !"b" U{"cost"}>1 "a" ]',
        'P[ F{"wear"}<3 "a" ]',
        'P[ F{"toll"}>=2 "a" ]',
        'P[ F^{rew{"cost"}>=1,rew{"cost"}<=3} "a" ]',
        'P[ F^{rew{"cost"}<=3,rew{"toll"}>0} "a" ]',
        'P[ F^{steps[1,3],rew{"wear"}>=1} "a" ]',
        'P[ F^{steps<=4,rew{"cost"}<=2} "a" ]',
        'P[ !"b" U^{steps>=2,rew{"cost"}<=2} "a" ]',
    ],
    "totals": [
        f'R{{"{name}"}}[ {path} ]'
        for name in ("cost", "loss", "signed", "rare", "rare", "paid", "wear")
        for path in ("C", 'F "a"')
    ],
}
POLICIES = ["none", "deterministic", "partial", "randomised", "by step", "memory", "everything"]


def random_states(rng, numbers, count):
    """Rows of three sorts: any, those in which nature may linger, and ones that only go on."""
    free, sort = (mpq(0), mpq(1)), rng.randrange(3)

    def row(state):
        if state >= count - 2 and sort:
            return {rng.choice([state, state, count - 1]): free}
        if rng.random() < 0.4:
            return dict.fromkeys([rng.choice([state, rng.randrange(count)]) for _ in "ab"], free)
        first = max(0, min(state - 1, count - 3)) if sort == 2 else 0
        return {first + y: b for y, b in random_row(rng, count - first, numbers).items() if b[1]}

    return [[row(state) for _ in range(rng.randint(1, 3))] for state in range(count)]


def random_model(rng, sizes):
    """Intervals, balls, or a chain of vertices, with every kind of reward."""
    kind, count = rng.choice(["intervals"] * 3 + ["balls", "vertices"]), rng.randint(*sizes)
    states = random_states(rng, rng.choice([TENTHS, TENTHS, NASTY]), count)
    if kind != "intervals":
        states = [[some_point(rng, row) for row in rows] for rows in states]
    model = build(states)

    def amounts(size, options, owners=None):
        exact = [mpq(rng.choice(options)) for _ in range(size)]
        if owners is not None:  # The last two states are often a trap.
            exact = [value * (x < count - 2) for value, x in zip(exact, owners, strict=True)]
        return Amounts(np.array(list(map(nearest, exact))), exact.__getitem__)

    choices, entries = model.choice_count, model.transition_count
    low = amounts(count, [0, 0, 1])
    rewards = {
        "cost": Rewards(choices=amounts(choices, [0, 0, 1, 2, "1/2"])),
        "loss": Rewards(choices=amounts(choices, [0, 0, -1, "-1/3"], model.owners())),
        "signed": Rewards(amounts(count, [0, 1, "-1/7"]), amounts(choices, [0, 0, -1, "1/3"])),
        "rare": Rewards(choices=amounts(choices, [0, 0, 0, 1, -2], model.owners())),
        "paid": Rewards(entries=amounts(entries, [0, 0, 0, 0, 3, -1])),
        "toll": Rewards(entries=amounts(entries, [0, 0, 1, 2])),
        "wear": Rewards(low, upper=Rewards(low + amounts(count, [0, 1, "1/2"]))),
    }
    labels = {name: mask(count, rng.sample(range(count), rng.randint(1, 2))) for name in "abcd"}
    initial = sorted({0, rng.choice([0, 0, rng.randrange(count)])})
    model = replace(
        model,
        kind="dtmc" if kind == "vertices" else "mdp",
        initial_states=np.array(initial, np.int32),
        labels={**model.labels, **labels, "init": mask(count, initial)},
        rewards=rewards,
    )
    return imc_verify.widen(model, "tv", rng.choice([0.1, 0.5])) if kind == "balls" else model


def some_point(rng, row):
    point = {y: low for y, (low, _) in row.items()}
    for y in rng.sample(list(row), len(row)):
        point[y] += min(row[y][1] - point[y], 1 - sum(point.values()))
    return {y: (mass, mass) for y, mass in point.items() if mass}


def random_policy(rng, kind, model, folder):
    """Return the path of a table."""
    lines, counts = [], np.diff(model.rows.choice_start).tolist()
    memories = range(2 if kind in ("memory", "everything") else 1)
    runs = [(0, 0), (1, 2), (3, "")] if kind in ("by step", "everything") else [(0, "")]
    for x, memory, (first, last) in (
        (x, memory, run) for x in range(len(counts)) for memory in memories for run in runs
    ):
        if lines and kind in ("partial", "by step", "everything") and rng.random() < 0.25:
            continue
        is_drawn = kind in ("randomised", "everything") and counts[x] > 1 and rng.random() < 0.7
        shares = ["1/3", "2/3"] if is_drawn else ["1"]
        for choice, share in zip(rng.sample(range(counts[x]), len(shares)), shares, strict=True):
            lines.append((x, choice, share, first, last, memory))
    header = "s,choice,probability,step,last_step,memory"
    text = [",".join(map(str, line)) for line in lines]
    if len(memories) > 1:
        header += ",s',next_memory"
        after = {(x, m): (rng.randrange(len(counts)), 1 - m) for x, *_, m in lines}
        text = [
            "{},{},{}".format(own, *after[line[0], line[-1]])
            for own, line in zip(text, lines, strict=True)
        ]
    (folder / "policy.csv").write_text("\n".join([header, *text, ""]))
    return folder / "policy.csv"


def exported(model, folder):
    """Return the model as the checker alone reads it, if a DRN file can hold it."""
    try:
        formats.write(model, folder / "model.drn")
    except imc_verify.UnsupportedError:
        return None
    return standalone.read_drn((folder / "model.drn").read_text().splitlines(True))


def certify(model, plain, text, **options):
    """Return the result, or None if the query is one that is refused."""
    try:
        result = imc_verify.check(model, text, certificate=True, **options)
    except imc_verify.UnsupportedError as error:
        assert "both signs for ever" in str(error) or "a missed target" in str(error), text
        return None
    assert result.certificate, (text, result.shortfall)
    certificate = json.loads(json.dumps(result.certificate))
    verified = imc_verify.verify(model, certificate)
    assert {claim.text for claim in verified} == {text}
    if isinstance(result.value, bool):
        assert verified[0].verdict is result.value
    else:
        bounds = verified[0].bounds[0], verified[-1].bounds[1]
        for own, its in zip(bounds, result.bounds, strict=True):
            assert own == its or math.isclose(own, its, rel_tol=1e-5, abs_tol=1e-5), text
        assert result.exact is None or bounds == (result.exact,) * 2, text
    if "HOA" not in text:  # A text that cannot be read gives way to the query, written out.
        unread = [claim | {"property": "?"} for claim in certificate["claims"]]
        written = imc_verify.verify(model, certificate | {"claims": unread})
        assert not any("<an automaton" in claim.text for claim in written), text
    if plain and not any(name in text for name in ("paid", "toll", "wear")):
        for claim in certificate["claims"]:
            standalone.check_claim(plain, claim)
    return result


def threshold(rng, result):
    """Return the value itself where it is known, or else sometimes 0 or 1."""
    if result.exact is not None and 0 <= result.exact < 10**9:
        return written(result.exact)
    return rng.choice(["0", "1", None, None])


def try_queries(seed, family, policy_kind, folder, sizes=(3, 7)):
    """Return how many queries were certified."""
    rng, done = random.Random(f"{seed} {family} {policy_kind}"), 0
    model = random_model(rng, sizes)
    plain, options = exported(model, folder), {}
    if policy_kind != "none":
        options["policy"] = random_policy(rng, policy_kind, model, folder)
    for formula in rng.sample(FORMULAS[family], 4):
        head, _, path = formula.partition("[")
        sides = ["minmin", "minmax", "maxmin", "maxmax"] + [""] * (model.kind == "dtmc")
        side, exact = rng.choice(sides), rng.random() < 0.4
        head += side
        result = certify(model, plain, f"{head}=? [{path}", exact=exact, **options)
        if result and (end := threshold(rng, result)):
            asked = rng.choice([head, head.removesuffix(side)]) + rng.choice(["<", "<=", ">", ">="])
            certify(model, plain, f"{asked}{end} [{path}", **options)
        done += result is not None
    return done


@pytest.mark.parametrize("policy_kind", POLICIES)
@pytest.mark.parametrize("family", FORMULAS)
def test_random_models(family, policy_kind, tmp_path, monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    with forced(compiled=False), warnings.catch_warnings(action="ignore"):
        seeds = range(6 if policy_kind == "none" else 2)
        assert sum(try_queries(seed, family, policy_kind, tmp_path) for seed in seeds)


@pytest.mark.parametrize("numbers", [TENTHS, NASTY], ids=["tenths", "nasty"])
@pytest.mark.slow
def test_games_in_which_both_sides_may_linger(numbers, tmp_path):
    with forced(compiled=False):
        for seed in range(10):
            try_lingering(seed, numbers, tmp_path)


def try_lingering(seed, numbers, folder):
    """Either side can often stay among the first states, or go on to one of two gambles."""
    rng, free = random.Random(seed), (mpq(0), mpq(1))
    count, odds = rng.randint(3, 5), rng.sample(sorted({n for n in numbers if 0 < n < 1}), 2)

    def row(state):
        inside = rng.choice([state, rng.randrange(count)])
        return dict.fromkeys([inside, *rng.choices(range(count + 2), k=rng.randrange(3))], free)

    states = [[row(state) for _ in range(rng.randint(1, 3))] for state in range(count)]
    states += [[{count + 2: (p, p), count + 3: (1 - p, 1 - p)}] for p in odds]
    model = build([*states, [{count + 2: free}], [{count + 3: free}]])
    priority = np.array([*rng.choices(range(5), k=count + 2), 2, 1])
    labels = {name: priority == at for at, name in enumerate("abcd")}
    model = replace(model, kind="mdp", labels={**model.labels, **labels})
    plain = exported(model, folder)
    for sides in ("maxmin", "minmax"):
        for text in (f"P{sides}=? [ {PARITY} ]", f'S{sides}=? [ "a" | "c" ]'):
            certify(model, plain, text, exact=rng.random() < 0.3)
