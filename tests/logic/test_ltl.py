"""The translator alone: automata against the definition of LTL and of HOA, on lasso words."""

import random

import pytest
from lassos import holds, random_condition, random_formula, random_lasso, text_of

from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language import Source
from imc_verify.language.expression.evaluate import leaves
from imc_verify.language.expression.tree import Constant, Label
from imc_verify.language.program import Scope
from imc_verify.logic import parse_expression
from imc_verify.logic.ltl import effort
from imc_verify.logic.ltl.hoa_reader import read_hoa
from imc_verify.logic.ltl.translation import translated

NAMES = "abc"
SCOPE = Scope({}, tuple(NAMES), ("time",))
LETTERS = [{name for bit, name in enumerate(NAMES) if letter >> bit & 1} for letter in range(8)]
CONNECTIVES = {"!": lambda a: not a, "=>": lambda a, b: b or not a, "=": lambda a, b: a == b}
CONNECTIVES |= {"&": lambda *parts: all(parts), "|": lambda *parts: any(parts)}


def value(node, letter):
    if isinstance(node, Constant | Label):
        return node.name in letter if isinstance(node, Label) else node.value
    return CONNECTIVES[node.operator](*(value(operand, letter) for operand in node.operands))


def automaton_of(text, poll=lambda: None):
    path = parse_expression(Source("test", f"E [ {text} ]"), SCOPE).path
    truth = {
        atom: sum(value(atom, letter) << at for at, letter in enumerate(LETTERS))
        for atom in path.atoms
    }
    return translated(path.formula, truth, len(LETTERS), poll)


def run(step, state, word, loop):
    """Return what `step` gives beside the next state, on the part of the run that repeats."""
    at, seen, outputs = 0, {}, []
    while (state, at) not in seen:
        seen[state, at] = len(outputs)
        state, output = step(state, LETTERS.index(word[at]))
        outputs.append(output)
        at = at + 1 if at + 1 < len(word) else loop
    return outputs[seen[state, at] :]


def acceptor(automaton):
    moves, priority, first = automaton.with_state_priorities()

    def step(state, letter):
        following = (first if state is None else moves[state])[letter]
        return following, priority[following]

    return lambda word, loop: min(run(step, None, word, loop)) % 2 == 0


@pytest.mark.parametrize(("size", "bounded"), [(4, 0.5), (7, 0.3), (10, 0.1), (14, 0)])
@pytest.mark.slow
def test_random_formulas_on_random_words(size, bounded):
    rng, mixed = random.Random(size), 0
    for _ in range(250):
        formula = random_formula(rng, size, bounded=bounded)
        accepts = acceptor(automaton_of(text_of(formula)))
        lassos = [random_lasso(rng) for _ in range(25)]
        expected = [holds(formula, *lasso) for lasso in lassos]
        assert [accepts(*lasso) for lasso in lassos] == expected, text_of(formula)
        mixed += len(set(expected)) == 2
    assert mixed > 150


@pytest.mark.parametrize(
    ("text", "same"),
    {
        '(F "a") ? (G "b") : (G F "c")': '((F "a") & (G "b")) | ((G !"a") & (G F "c"))',
        '(F "a") != (F G "b")': '!((F "a") <=> (F G "b"))',
        'G F "a" & "b"': 'G (F ("a" & "b"))',
        'F "a" U "b" U X "c"': '(F "a") U ("b" U (X "c"))',
    }.items(),
)
def test_other_connectives_and_precedence(text, same):
    rng, first, second = random.Random(0), *map(acceptor, map(automaton_of, (text, same)))
    assert all(first(*lasso) == second(*lasso) for lasso in (random_lasso(rng) for _ in range(300)))


@pytest.mark.parametrize(
    ("text", "states"),
    {
        'G F "a"': 1,
        'F G "a"': 1,
        '(G !"a") & (G F "b")': 1,
        '(G F "a") & (G F "b") & (G F "c")': 3,
        'F ("a" & F ("b" & F "c"))': 3,
        'G ("a" => F "b")': 2,
        'G ("a" => F<=200 "b")': 201,
    }.items(),
)
def test_common_tasks_have_the_least_automata(text, states):
    assert len(automaton_of(text).successor) == states + 2


def chain(operator, operand, count):
    """Join formulas that all differ."""
    return f" {operator} ".join(f"({operand.format(k=k, a=NAMES[k % 3])})" for k in range(count))


EXPLOSIVE = {
    "deadline": 'X F<=100000000 "a"',
    "Safra": 'G F ("a" & G=30 "b")',
    "iff of F": chain("<=>", 'F>={k} "{a}"', 40),
    "iff of G F": chain("<=>", 'G F ("{a}" U>={k} "b")', 20),
    "iff inside": "G F ({})".format(chain("<=>", 'F={k} "{a}"', 30)),
    "clauses": chain("&", '(F={k} "{a}") | (F=1{k} "b")', 40),
    "pairs": chain("&", '(G F>={k} "{a}") => (F G>={k} "b")', 30),
}


@pytest.mark.parametrize("name", EXPLOSIVE)
def test_a_large_automaton_is_refused(monkeypatch, name):
    monkeypatch.setattr(effort, "MAX_STEPS", 100_000)
    with pytest.raises(InputError, match="too large: the limit is 100,000 steps"):
        automaton_of(EXPLOSIVE[name])


def test_an_automaton_with_many_states_is_refused(monkeypatch):
    monkeypatch.setattr(effort, "MAX_STATES", 100)
    assert len(automaton_of('X F<=90 "a"').successor) == 94
    with pytest.raises(InputError, match="too large: the limit is 100 states"):
        automaton_of('X F<=100 "a"')


@pytest.mark.parametrize("name", EXPLOSIVE)
def test_a_poll_ends_the_translation(name):
    polls = []

    def poll():
        polls.append(None)
        if len(polls) == 10:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        automaton_of(EXPLOSIVE[name], poll)


def test_the_parts_of_a_chain_of_equivalences_are_shared():
    """Written out it has 2^40 leaves. The operands cancel in pairs, except the first and last."""
    text = " <=> ".join(['(G F "a")', *['(G "b")'] * 40, '(F "c")'])
    formula, rng = ("<=>", "", ("G", "", ("F", "", "a")), ("F", "", "c")), random.Random(0)
    accepts, lassos = acceptor(automaton_of(text)), [random_lasso(rng) for _ in range(200)]
    assert [accepts(*lasso) for lasso in lassos] == [holds(formula, *lasso) for lasso in lassos]


@pytest.mark.parametrize(
    ("text", "cause"),
    {
        'P=? [ ((F "a") ? 1 : 0) > 0 ]': "number cannot depend",
        'P=? [ filter(forall, F "a") ]': "belongs inside a query",
        'G F "a"': "belongs inside a query",
        'R=? [ G F "a" ]': "co-safe",
        'R=? [ !("a" U "b") ]': "co-safe",
        "E [ C ]": "R query",
        f'P=? [ {"X " * 500} "a" ]': "nested too deeply",
        'P=? [ HOA: {"missing.hoa"} ]': "missing.hoa: no such file",
    }.items(),
    ids=lambda text: text[:30],
)
def test_faulty_formulas(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(Source("test", text), SCOPE)


def test_queries_inside_a_formula_are_its_atoms():
    query = parse_expression(Source("test", 'P=? [ G F P>0 [ F G "a" ] ]'), SCOPE)
    [inner] = [leaf for atom in query.path.atoms for leaf in leaves(atom) if hasattr(leaf, "path")]
    assert inner.relation == ">"


def hoa_of(text):
    truth = [sum((name in letter) << at for at, letter in enumerate(LETTERS)) for name in NAMES]
    found = read_hoa(Source("test.hoa", text))
    return found.over(
        [truth[NAMES.find(name)] for name in found.propositions], len(LETTERS), lambda: None
    )


@pytest.mark.parametrize("size", [1, 2, 4, 7])
def test_random_automata_with_any_acceptance(size):
    rng = random.Random(size)
    for _ in range(60):
        condition, verdict = random_condition(rng, size)
        table = [
            [(rng.randrange(3), rng.sample(range(4), rng.randint(0, 2))) for _ in LETTERS]
            for _ in range(3)
        ]
        body = "".join(
            f"State: {state} " + " ".join(f"{to} {{{' '.join(map(str, s))}}}" for to, s in row)
            for state, row in enumerate(table)
        )
        head = f'HOA: v1 States: 3 Start: 1 AP: 3 "a" "b" "c" Acceptance: 4 {condition}'
        accepts = acceptor(hoa_of(f"{head} --BODY-- {body} --END--"))
        for lasso in (random_lasso(rng) for _ in range(30)):
            seen = run(lambda state, letter: table[state][letter], 1, *lasso)  # noqa: B023
            assert accepts(*lasso) == verdict(seen), condition


RESPONSE = """HOA: v1 /* never c, and b /* nested */ after each a */
name: "State: \\"G\\"" tool: "by hand" "1.0"
States: 2 Start: 0 AP: 3 "c" "a" "b" Alias: @safe !0 Alias: @calm @safe & (!1 | 2)
acc-name: Buchi Acceptance: 1 Inf(0) properties: state-acc deterministic
--BODY--
State: 0 "served" {0}
  [@calm] 0
  [@safe & 1 & !2] 1
State: 1
  [!0 & 2] 0 [!(0 | 2) & t] 1
--END--
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("v1", "v1.1 properties: !complete spot.highlight.states: 0 5 1 4"),
        ("States: 2 Start: 0", "Start: 0 States: 2 Start: 0"),
        ("States: 2", 'note: t 3 "x" y-1'),
        ("States: 2", "States: 2 Alias: @early 2"),
        ("[!(0 | 2) & t] 1", "[!!!(0 | 2) & !f] 1 [f] 0"),
    ],
)
def test_labels_aliases_comments_and_missing_edges(old, new):
    rng, accepts = random.Random(0), acceptor(hoa_of(RESPONSE.replace(old, new)))
    formula = ("G", "", ("&", "", ("!", "", "c"), ("=>", "", "a", ("F", "", "b"))))
    lassos = [random_lasso(rng) for _ in range(500)]
    expected = [holds(formula, *lasso) for lasso in lassos]
    assert [accepts(*lasso) for lasso in lassos] == expected and sum(expected) > 50


@pytest.mark.parametrize(
    ("old", "new", "cause", "kind"),
    [
        ("[@calm]", "[t]", "8:3: the automaton must be deterministic", UnsupportedError),
        ("Start: 0", "Start: 0 Start: 1", "several initial states", UnsupportedError),
        ("[@calm] 0", "[@calm] 0&1", "alternating", UnsupportedError),
        ("acc-name:", "Strange:", 'header "Strange:"', UnsupportedError),
        ("[@calm] 0", "[@calm] 2", "a state below 2", InputError),
        ("[@calm]", "[@cold]", "known alias", InputError),
        ("!0 & 2", "!0 & 3", "proposition 3", InputError),
        ("{0}", "{1}", "acceptance set below 1", InputError),
        ("State: 1", "State: 0", "listed twice", InputError),
        ("[@calm] 0", "0", "labels on all edges", InputError),
        ("--END--", "", "found the end of the file", InputError),
        ("--END--", "--END-- HOA: v1", "after one automaton", InputError),
        ("each a */", "each a", "never closed", InputError),
        ("[@calm]", f"[{'(' * 5000}]", "nested too deeply", InputError),
        ("v1", "v2", '1:6: the version "v2"', UnsupportedError),
        ("v1", "1", "expected a version", InputError),
        ("States: 2", "States: 3", "11:1: the state 2 is not listed", InputError),
        ("States: 2 Start: 0", "Start: 2", "3:8: the state 2 is not listed", InputError),
        ("States: 2 Start: 0", "Start: 2 States: 2", "3:8: expected a state below 2", InputError),
        ("States: 2", "States: 2 States: 2", '"States:" is given twice', InputError),
        ("acc-name:", "Acceptance: 1 Fin(0) acc-name:", '"Acceptance:" is given twice', InputError),
        ("acc-name:", 'AP: 1 "a" acc-name:', '"AP:" is given twice', InputError),
        ("acc-name:", "HOA: v1 acc-name:", '"HOA:" is given twice', InputError),
        ("Acceptance: 1 Inf(0)", "", 'expected "Acceptance:"', InputError),
        ("Alias: @calm", "Alias: @safe", "@safe is defined twice", InputError),
        ("Alias: @safe", "Alias: safe", "expected an alias", InputError),
        ("@safe !0", "@safe !@safe", "known alias", InputError),
        ('"c" "a" "b"', '"c" "a" "a"', '"a" is declared twice', InputError),
        ('"c" "a" "b"', '"c" "a"', "needs 3 names in double quotes, but has 2", InputError),
        ("AP: 3", "AP: 2", "needs 2 names in double quotes, but has more", InputError),
        ("Inf(0)", "Inf(1)", "a set below 1", InputError),
        ("Inf(0)", "!Inf(0)", "Inf or Fin", InputError),
        ("[@calm] 0", "[@calm] 00", "leading zero", InputError),
        ("State: 1", "State: [t] 1", "must have edges without one", InputError),
        ("--END--", "--ABORT--", "abandoned", InputError),
        ("deterministic", "deterministic [0] 1", 'expected "--BODY--"', InputError),
    ],
    ids=lambda text: str(text)[:20],
)
def test_faulty_automata(old, new, cause, kind):
    with pytest.raises(kind, match=cause):
        hoa_of(RESPONSE.replace(old, new))


@pytest.mark.parametrize("body", ["States: 0 --BODY--", "Start: 0 --BODY-- State: 0"])
def test_an_automaton_without_a_start_or_without_edges_rejects(body):
    assert not acceptor(hoa_of(f"HOA: v1 Acceptance: 0 t {body} --END--"))([{"a"}], 0)


def test_aliases_may_build_on_each_other_to_any_depth():
    """Each is the negation of the one before, which it names twice."""
    aliases = "".join(f"Alias: @{k + 1} !@{k} & (!@{k} | 1)\n" for k in range(3001))
    head = f'HOA: v1 Start: 0 AP: 2 "a" "b" Acceptance: 0 t Alias: @0 0 {aliases}'
    accepts = acceptor(hoa_of(f"{head} --BODY-- State: 0 [@3001] 0 --END--"))
    assert [accepts([letter], 0) for letter in LETTERS] == ["a" not in s for s in LETTERS]


def test_a_damaged_automaton_is_read_or_refused():
    rng, refused = random.Random(0), 0
    for _ in range(1500):
        at = rng.randrange(len(RESPONSE))
        text = (
            RESPONSE[:at] + rng.choice(["", *'"[]{}()!&9@:-é']) + RESPONSE[at + rng.randrange(4) :]
        )
        try:
            hoa_of(text)
        except InputError as error:
            refused += error.location.line > 0
    assert refused > 800
