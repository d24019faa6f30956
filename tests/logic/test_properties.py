"""Queries, paths, filters and the layout of property files."""

import itertools
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from imc_verify.errors import InputError, UnsupportedError
from imc_verify.language import Source
from imc_verify.language.expression.evaluate import evaluate
from imc_verify.language.expression.tree import Label, Type
from imc_verify.logic import parse_properties, scope_of, undefined_constants
from imc_verify.model.valuations import Valuations


@pytest.fixture
def one(properties):
    def parse(text):
        [found] = properties(text)
        if found.error:
            raise found.error
        return found.expression

    return parse


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "F x=1": ("U", 0, None),
        "F<=k x=1": ("U", 0, 3),
        "F<=k (x=1)": ("U", 0, 3),
        'F<=(k*2) "goal"': ("U", 0, 6),
        "F<=2*k+1 !b": ("U", 0, 7),
        "F<=max(k,4) b": ("U", 0, 4),
        "F<0 b": ("U", 0, -1),
        "G=(k) (x=2)": ("R", 3, 3),
        "G>k b": ("R", 4, None),
        "b U[1,k] x=1": ("U", 1, 3),
        "b W>=2 x=1": ("W", 2, None),
        "b R<k x=1": ("R", 0, 2),
        "b R R<=5 [ C ]": ("R", 0, None),
        "F<=2 R<=5 [ C ]": ("U", 0, 2),
        "((X b))": ("X", 0, None),
        "x=1": ("U", 0, 0),
    }.items(),
)
def test_paths_and_step_bounds(one, text, expected):
    path = one(f"Pmin=? [ {text} ]").path
    assert (path.operator, path.first, path.last) == expected


def _holds(path, trace):
    """The textbook meaning of a path on a trace whose last state repeats for ever."""
    right = [evaluate(path.right, state) for state in trace]
    if path.operator == "X":
        return right[1]
    left = [evaluate(path.left, state) for state in trace]
    steps = range(path.first, len(trace) if path.last is None else path.last + 1)
    if path.operator == "U":
        return any(right[step] and all(left[:step]) for step in steps)
    if path.operator == "R":
        return all(right[step] or any(left[:step]) for step in steps)
    return all(left[step] or any(right[: step + 1]) or not all(left[:step]) for step in steps)


@pytest.mark.parametrize(
    "text",
    ["X x=1", "F x=1", "G<=2 x=1", "x=1 U y=1", "x=1 R[1,2] y=1", "x=1 W y=1", "x=1 W<2 y=1"],
)
def test_a_negated_path_holds_on_exactly_the_other_traces(one, text):
    path, negated, twice = (one(f"P=? [ {signs}({text}) ]").path for signs in ("", "!", "!!"))
    for trace in itertools.product(itertools.product((0, 1), repeat=2), repeat=3):
        assert _holds(path, trace) == _holds(twice, trace) != _holds(negated, trace)


@pytest.mark.parametrize(
    ("head", "directions", "structure"),
    [
        ("R", (), "time"),
        ("Rminmax", ("min", "max"), "time"),
        ('R{"time"}max', ("max",), "time"),
        ('Rmin{"time"}', ("min",), "time"),
        ("R{k-1} max min", ("max", "min"), "#2"),
    ],
)
def test_reward_heads(one, head, directions, structure):
    query = one(f"{head}=? [ F b ]")
    assert (query.directions, query.path.structure) == (directions, structure)


def test_reward_paths(one):
    paths = [one(f"R=? [ {text} ]").path for text in ("C", "C<=k", "I=k+1", "(F b)")]
    expected = [("C", None), ("C", 3), ("I", 4), ("F", None)]
    assert [(path.operator, path.steps) for path in paths] == expected


def test_thresholds_nest_and_queries_add(one):
    outer = one('P>=1-0.9 [ F P<1 [ X "goal" ] ]')
    assert (outer.type, outer.relation, outer.threshold.value) == (Type.BOOL, ">=", Fraction(1, 10))
    assert isinstance(outer.path.right.path.right, Label)
    assert one("1 - Pmax=? [ F b ] / Rmin=? [ C ]").type is Type.DOUBLE


@pytest.mark.parametrize(
    ("text", "operator", "kind"),
    [
        ('filter(min, x, "init")', "min", Type.INT),
        ("filter(avg, x)", "avg", Type.DOUBLE),
        ("filter(+, P=? [ F b ])", "sum", Type.DOUBLE),
        ("filter(count, b)", "count", Type.INT),
        ("filter(|, b)", "exists", Type.BOOL),
        ("filter(argmax, x)", "argmax", Type.BOOL),
        ("P=? [ F b {x=1} ]", "state", Type.DOUBLE),
        ('R=? [ C {"goal"}{max} ]', "max", Type.DOUBLE),
        ("P=? [ F b {x=1}{min}{max} ]", "range", Type.DOUBLE),
        ("P>0 [ F b {x=1} ]", "forall", Type.BOOL),
    ],
)
def test_filters(one, text, operator, kind):
    assert (one(text).operator, one(text).type) == (operator, kind)


@pytest.mark.parametrize(
    ("text", "name"),
    {
        "R=? [ (F b) & (G !b) ]": "co-safe",
        "R=? [ F<=2 b ]": "bounded",
        'R=? [ C{"time"}<=2 ]': "reward bounds on C",
        "R=? [ F{discount=0.9} b ]": "discounts on F",
        'R{"time"}/{"time"}=? [ C ]': "ratios",
        "<<1>> Pmax=? [ F b ]": "strategy",
    }.items(),
)
def test_unsupported_properties_are_named_and_spare_their_neighbours(properties, text, name):
    before, refused, after = properties(f"P=? [ F b ]\n{text}\nP=? [ G b ]")
    assert isinstance(refused.error, UnsupportedError)
    assert name in refused.error.cause
    assert (refused.text, before.error, after.error) == (text, None, None)


@pytest.mark.parametrize("ending", ["", ";"])
@pytest.mark.parametrize(
    ("text", "cause"),
    {
        "P=? [ F b": 'expected "]"',
        "P=? [ F (b ]": 'expected ")"',
        "P=? [ F b ]]": "expected the end",
        "P=? [ F x= ]": "expected an expression",
        "pmin=? [ F b ]": 'did you mean "Pmin"',
        "P=? [ F “goal” ]": "curly quotes",
        'P=? [ F "gaol" ]': 'did you mean "goal"',
        'R{"tme"}=? [ C ]': 'did you mean "time"',
        "R{3}=? [ C ]": "has 2",
        "R=? [ I ]": "I=k",
        "P=? [ C ]": "R query",
        "P>0,5 [ F b ]": "decimal comma",
        "P>1.5 [ F b ]": "between 0 and 1",
        "P>x [ F b ]": "must be constant",
        "P=? [ F<=-1 b ]": "from 0 up",
        "P=? [ F<=0.5 b ]": "integer",
        "P=? [ F[2,1] b ]": "reversed",
        "P=? [ X<=2 b ]": "no step bound",
        "P=? [ F<=open b ]": '"open": …',
        "P=? [ F x ]": "Boolean",
        "F b": "inside a query",
        "filter(sum, b)": "must be a number",
        "filter(forall, x)": "must be a Boolean",
        "filter(avge, x)": 'did you mean "avg"',
        "const int k = 1": "already defined",
        "P>0 [ F " * 60 + "b" + "]" * 60: "nested too deeply",
    }.items(),
)
def test_a_mistake_spoils_only_its_own_property(properties, text, cause, ending):
    before, wrong, after = properties(f"{ending}\n".join(["P=? [ F b ]", text, "P=? [ G b ]"]))
    assert isinstance(wrong.error, InputError)
    assert cause in wrong.error.cause
    assert (wrong.text, wrong.expression, before.error, after.error) == (text, None, None, None)


FILE = """// About the file

// RESULT (n=1): 2
// RESULT: 3
"first": twice + "last"; // Not about the next one
const int n
const int twice = 2 * n
formula near = x < n
label "both" = near & "goal"
"time": R{"time"}=? [
    F "both"
]  P=? [ G b ]
"goal": P=? [ F "goal" ];;
(x + 1)
  * 2
"last": 1
"""


def test_a_file_with_declarations_names_and_comments(properties):
    found = properties(FILE, {"n": "4", "unrelated": "?"})
    assert [each.error for each in found] == [None] * 6
    assert [each.name for each in found] == ["first", "time", None, "goal", None, "last"]
    assert [each.comment for each in found] == ["// RESULT (n=1): 2\n// RESULT: 3"] + [""] * 5
    assert (found[0].text, found[0].location.line) == ('twice + "last"', 5)
    assert (found[0].expression.value, found[0].given) == (9, {"n": 4})
    assert found[4].text == "(x + 1)\n  * 2"


def test_only_properties_that_need_a_missing_constant_fail(properties):
    assert undefined_constants(Source("p", FILE)) == ["n"]
    assert [bool(each.error) for each in properties(FILE)] == [True] * 2 + [False] * 4


def test_errors_reach_the_properties_that_refer_to_them(properties):
    found = properties('"a": "b"; "b": "a"; "c": 1 +; "c" * 2; "c": 1; const d = ; d; 1')
    assert [bool(each.error) for each in found] == [True] * 7 + [False]
    assert found[3].error is found[2].error
    assert found[6].error is found[5].error


def test_extra_texts_come_last_and_see_the_file(scope):
    extra = [Source("-p", '"half" * c'), Source("-p", "P=?\xa0[ F b ]")]
    found = parse_properties(Source("p", 'const c = 4; "half": 0.5'), scope, extra=extra)
    assert [each.location.file for each in found] == ["p", "-p", "-p"]
    assert (found[1].expression.value, found[2].error) == (2, None)


@pytest.mark.parametrize("name", [*"ACEFGIPRSTUWX", "filter", "min", "rate", "Pmax"])
def test_variables_may_be_named_like_operators(name):
    columns = {"done": np.array([False, True]), name: np.array([0, 1])}
    model = SimpleNamespace(
        program=None,
        declarations=None,
        kind="dtmc",
        state_names=None,
        valuations=Valuations.from_columns(columns),
        labels={"init": None, "at 1.5": None},
        rewards={"r": None},
    )
    forms = "P=? [ F N=1 ]; P>0 [ N<2 U<=3 N=1 ]; P=? [ G<=2 N>0 ]; R=? [ F (N>=1) ]; R=? [ C<=2 ]"
    forms += '; P=? [ N=1 R done ]; P=? [ X "at 1.5" & !done ]; R=? [ I=2 ]; filter(max, N+1, N<1)'
    found = parse_properties(Source("p", forms.replace("N", name)), scope_of(model))
    assert [each.error for each in found] == [None] * 9
    assert [each.expression.path.operator for each in found[:8]] == list("UURFCRXI")
    assert evaluate(found[0].expression.path.right, (0, 1))


def test_nesting_through_names_is_limited_too(properties):
    links = [f'"p{at + 1}": P>0 [ X "p{at}" ]' for at in range(60)]
    found = properties(";".join(['"p0": b', *links]))
    assert [bool(each.error) for each in found] == [False] * 51 + [True] * 10
