import math
import random
import struct
from decimal import Decimal, localcontext
from fractions import Fraction

import pytest

from imc_verify import jit
from imc_verify.formats.common import lines
from imc_verify.formats.common.lines import NUMBER, scan
from imc_verify.formats.common.text_file import TextFile
from imc_verify.support import thresholds


@pytest.fixture(autouse=True, params=[False, True], ids=["interpreted", "compiled"])
def both_ways(request):
    with jit.forced(compiled=request.param):
        yield


def numbers_in(tokens):
    found = scan(TextFile("test", "\n".join(tokens).encode()))
    assert found.shapes == [NUMBER]
    return found.column(0)


def awkward_decimals(rng):
    """Doubles printed in several ways, and decimals at or very near a tie between two doubles."""
    for _ in range(700):
        any_double = struct.unpack("d", struct.pack("Q", rng.randrange(1, 0x7FE << 52)))[0]
        for value in (any_double, rng.random(), rng.random() * 10 ** rng.randint(-30, 20)):
            yield from (repr(value), f"{-value:.18e}", f"{value:.16G}")
            with localcontext(prec=1200):
                tie = (Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2
            yield f"{tie:.{rng.choice([16, 17, 18, 19, 25, 33, 70])}e}"


def test_decimals_are_correctly_rounded():
    tokens = [
        *awkward_decimals(random.Random(1)),
        "9007199254740993",
        "1e23",
        "5e-324",
        ".5",
        "+5.",
    ]
    assert numbers_in(tokens).values.tolist() == [float(token) for token in tokens]


def test_a_number_that_is_not_zero_never_becomes_zero():
    tokens = ["1e-400", "-1e-99999999999999999999", "0." + "0" * 500 + "1", "0e-400", "1e400"]
    assert numbers_in(tokens).values.tolist() == [5e-324, -5e-324, 5e-324, 0, math.inf]


def test_fractions_are_exact():
    almost = Fraction(10**40 - 1, 10**40)
    found = numbers_in(["1/3", "-2/6", "0/7", str(almost), "1.5/4.5", "2//7", "0.1", "1/0", "1/"])
    third = Fraction(1, 3)
    expected = [third, -third, 0, almost, third, Fraction(2, 7), Fraction(1, 10)]
    assert [found.exactly(index) for index in range(7)] == expected
    assert found.values[3] < 1
    assert math.isnan(found.values[7]) and math.isnan(found.values[8])


@pytest.mark.parametrize(
    ("line", "shape"),
    [
        (" \t1\t :  [0.5,1e-3]  ", "N : [N,N]"),
        ("a1 1a 1e 1e+ 1.2.3 - . x-1", "a1 1a 1e 1e+ 1.2.3 - . x-1"),
        ('0="a  1" 2', 'N="a  1" N'),
        ("1 2 # 3", "N N"),
    ],
)
def test_shapes(line, shape):
    assert scan(TextFile("test", line.encode())).shapes == [shape.replace("N", NUMBER)]


def test_blocks_join_up(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 200)
    text = "".join(f"{i} {i}/7 name{i % 50}\n\n# {i}\n" for i in range(300))
    found = scan(TextFile("test", text.encode()))
    codes, names = found.words(found.match(f"{NUMBER} {NUMBER} (?P<name>.*)", ""), "name")
    assert found.indices(0, 300, "state").tolist() == list(range(300))
    assert [found.column(1).exactly(i) for i in range(300)] == [Fraction(i, 7) for i in range(300)]
    assert [names[code] for code in codes] == [f"name{i % 50}" for i in range(300)]
    assert found.location(299).line == 898


def test_blocks_scanned_side_by_side_keep_their_numbers_and_places(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(thresholds, "THREADED_FROM", 0)
    numbers = [Fraction(10**20 + i, 3 * 10**20 + 1) for i in range(200)]
    text = "\n".join(f"{number} 1a +{i} 1e-{i}" for i, number in enumerate(numbers))
    found = scan(TextFile("test", text.encode()))
    assert [found.column(0).exactly(i) for i in range(200)] == numbers
    assert found.column(1).values.tolist() == list(range(200))
    assert found.column(2).values.tolist() == [float(f"1e-{i}") for i in range(200)]
    assert [found.location(i).line for i in range(200)] == list(range(1, 201))


def test_a_block_may_hold_nothing_but_the_shortest_numbers():
    found = scan(TextFile("test", b"1 2\n3,4\n5:6"))
    assert found.column(1).values.tolist() == [2, 4, 6]
