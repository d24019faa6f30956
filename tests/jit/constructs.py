"""Kernels that use each construct of the dialect. They write what they find into `out`."""

import math
from typing import NamedTuple

from imc_verify.jit import inline, kernel

SCALE, WEIGHTS = 3, (2, 5, 7)


class Pair(NamedTuple):
    first: int
    second: float = 0.25

    @inline
    def total(self, factor=2):
        return factor * self.first + self.second


@kernel
def noted(out, value):
    """Append the value to a log of three-valued digits, which shows what ran, and in what order."""
    out[0] = (4 * out[0] + 1 + value % 3) % 1000003
    return value


@kernel
def evaluates_in_order(a, b, out):
    out[1] = (noted(out, a) and noted(out, b)) or noted(out, 2)
    out[2] = noted(out, a) < noted(out, b) <= noted(out, 1) != noted(out, a + b)
    out[3] = noted(out, a) if noted(out, b) else noted(out, 0) - noted(out, 1)
    out[4 + noted(out, a) % 2] += noted(out, b)
    out[6 + noted(out, b) % 2] = out[8] = noted(out, a)
    if not (noted(out, a) > 0 or noted(out, b) > 0) and noted(out, 1):
        out[9] = 1
    a, (b, out[10]) = b, (a, a - b)
    out[11] = 10 * a + b


@kernel
def loops(a, b, out):
    place = -1
    for place in range(a, 2 * b):
        if place == 1:
            continue
        for inner in range(b, a, -2):
            out[0] += inner
            if inner == place:
                break
        else:
            out[1] += 1
        if place > 3:
            break
        place += 10
    else:
        out[2] = 1
    out[3] = place
    while a < b:
        a += 2
        if a == 0:
            break
    else:
        out[4] = 1
    for weight in WEIGHTS:
        out[5] = 2 * out[5] + weight * a
    while True:
        b += 1
        if b % 4:
            continue
        out[6] = b
        return


@kernel
def halved(a):
    if a % 2 == 0:
        return a // 2
    return a / 2


@kernel
def widens(a, b, out):
    late = early = 0
    for _ in range(3):
        late = early
        early = early + a / 4
    count = a > 0
    count += b > 0
    _, share = (a, 1) if a < b else (0.5, 0.75)
    out[0], out[1], out[2], out[3], out[4] = late, count, share, halved(b), a or 0.5


@kernel
def calculates(a, b, out):
    divisor = b or 7
    out[0], out[1], out[2], out[3] = a // divisor, a % divisor, a / divisor, (a / 2) % divisor
    out[4], out[5], out[6] = (a & b) + 8 * (a | b) + 64 * (a ^ ~b), (a << 3) >> abs(b), -a
    out[7], out[8], out[9] = a**2 + 2.0**b + 2**-SCALE, min(a, b, 1) + max(a, 0.5), round(a / 2)
    out[10] = math.floor(a / 2) + 8 * int(a / 2) + 64 * math.gcd(a, b) + WEIGHTS[a % 3]
    out[11] = Pair(a).total() + 16 * Pair(second=b / 2, first=1).total(factor=SCALE)


@kernel
def reads_too_early(out):
    for index in range(2):
        if index:
            out[0] = previous  # noqa: F821
        previous = index  # noqa: F841


@kernel
def mixes_kinds(out):
    item = out
    item = item[0]


@kernel
def makes_a_list(out):
    out[0] = [1, 2][0]
