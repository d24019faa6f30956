"""Seeded random models in the oracle's form, and their PRISM text."""

import os

from gmpy2 import mpq

import imc_verify

ROUNDS = list(map(int, os.environ.get("IMC_VERIFY_TEST_ROUNDS", "0").split()))
TENTHS = [mpq(k, 10) for k in range(11)]
NASTY = [
    *(mpq(1, 10**k) for k in (30, 17, 16, 9)),
    *(1 - mpq(1, 10**k) for k in (30, 16, 9)),
    *(mpq(k, 3) for k in (1, 2)),
    *(mpq(k, 10) for k in (0, 0, 1, 2, 5, 7, 10)),
]


def seeds(*limits):
    """The first half of this range of seeds in an even round, and the second in an odd one."""
    whole = range(*limits)
    halves = whole[: len(whole) // 2], whole[len(whole) // 2 :]
    return [seed for half in sorted({turn % 2 for turn in ROUNDS}) for seed in halves[half]]


def random_row(rng, state_count, numbers):
    """A feasible row. Most have lower bounds of 0, and many have bounds that sum to exactly 1."""
    while True:
        successors = rng.sample(range(state_count), rng.choice([1, 2, 2, 2, 3, 3]))
        row = {state: sorted(rng.choices(numbers, k=2)) for state in successors}
        for bounds in row.values():
            bounds[0] = mpq(0) if rng.random() < 0.45 else bounds[0]
        if len(row) > 1 and rng.random() < 0.4:
            side, some = rng.randrange(2), rng.sample(successors, rng.randint(2, len(row)))
            row[some[0]][side] = 1 - sum(row[state][side] for state in some[1:])
        if rng.random() < 0.1:
            row = {state: [high, high] for state, (_, high) in row.items()}
        lower, upper = map(sum, zip(*row.values(), strict=True))
        if lower <= 1 <= upper and all(0 <= low <= high <= 1 for low, high in row.values()):
            return {state: tuple(bounds) for state, bounds in row.items()}


def random_model(rng, *, choices=1, moving=4, numbers=TENTHS):
    """`moving` states with random rows, then two absorbing ones."""
    count = moving + 2
    rows = [
        [random_row(rng, count, numbers) for _ in range(rng.randint(1, choices))]
        for _ in range(moving)
    ]
    return rows + [[{state: (mpq(1), mpq(1))}] for state in (moving, moving + 1)]


def random_rewards(rng, model):
    """A reward for each choice, mostly 0, and none in the absorbing states."""
    amounts = [0, 0, 0, 1, 2, mpq(1, 10)]
    return [[mpq(rng.choice(amounts)) for _ in rows] for rows in model[:-2]] + [[mpq(0)]] * 2


def written(number):
    return f"{number.numerator}.0/{number.denominator}.0"


def prism_text(model, reward=None):
    """Every state is initial, so that each is explored."""
    kind = "mdp" if any(len(rows) > 1 for rows in model) else "dtmc"
    lines = [kind, "module m", f"s : [0..{len(model) - 1}];"]
    for state, rows in enumerate(model):
        for choice, row in enumerate(rows):
            updates = (f"[{written(a)},{written(b)}]:(s'={y})" for y, (a, b) in row.items())
            lines.append(f"[a{choice}] s={state} -> {' + '.join(updates)};")
    lines += ["endmodule", "init true endinit", "rewards", "false : 0;"]
    for state, amounts in enumerate(reward or []):
        lines += [f"[a{c}] s={state} : {written(amount)};" for c, amount in enumerate(amounts)]
    return "\n".join([*lines, "endrewards", ""])


def load_text(folder, text, **constants):
    path = folder / "model.prism"
    path.write_text(text)
    return imc_verify.load(path, constants=constants)
