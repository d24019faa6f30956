import pytest

from imc_verify.errors import InputError
from imc_verify.runs.constants import parse_grid, typed


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("x=0:0.1:0.3", "0 0.1 0.2 0.3"),
        ("x=2:4", "2 3 4"),
        ("x=10:10:35", "10 20 30"),
        ("x=0.1:-0.1:-0.1", "0.1 0 -0.1"),
        ("x=0:1/3:1", "0 1/3 2/3 1"),
        ("x=1e-3:1e-3:2e-3", "0.001 0.002"),
        ("x=min(1,2),", "min(1,2)"),
        (" x = true?1:2 ", "true?1:2"),
    ],
)
def test_values_step_in_exact_decimals(text, values):
    assert parse_grid([text]).values == {"x": tuple(values.split())}


def test_the_last_constant_changes_fastest():
    grid = parse_grid(["a=1:2,b=7", "c=3:4"])
    assert ["".join(setting.values()) for setting in grid] == ["173", "174", "273", "274"]
    assert (grid.size, grid.swept) == (4, ["a", "c"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x", "NAME=VALUE"),
        ("x=0,5", "with a point"),
        ("x=1,x=2", "twice"),
        ("x=1:0:2", "never lead"),
        ("x=3:1", "never lead"),
        ("x=0:1:0.1", "passes the end"),
        ("x=1:2:3:4", "START:STEP:END"),
        ("x=1:N", "in numbers"),
        ("x=0:1e999999999", "in numbers"),
        ("x=0:1e-30:1", "more than"),
        ("x=1:2000,y=1:2000", "more than"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_grid([text])


def test_json_types():
    texts = ["3", "-3", "0.5", "1/4", "true", "1e999", "N+1"]
    assert list(map(repr, map(typed, texts))) == [
        "3",
        "-3",
        "0.5",
        "0.25",
        "True",
        "'1e999'",
        "'N+1'",
    ]
