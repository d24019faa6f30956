"""Sorting inside kernels, for keys of any arithmetic."""

from __future__ import annotations

from imc_verify.jit import inline, kernel
from imc_verify.numeric.arrays import Indices, Number, Vector
from imc_verify.support import thresholds


@inline
def sort_by_key(order: Indices, key: Vector, count: int) -> None:
    """Fill `order` with 0 … count - 1 by rising key, equal keys in their given order.

    `order` must have twice that length.
    """
    if count > thresholds.INSERTION_UP_TO:
        _merge_sort(order, key, count)
        return
    for item in range(count):
        place = item
        while place > 0 and key[order[place - 1]] > key[item]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = item


@inline
def select_by_weight(
    order: Indices, key: Vector, weight: Vector, count: int, amount: Number
) -> int:
    """Return the place at which the weights, taken by rising key, first reach `amount`.

    `order` is filled with 0 … count - 1, but sorted only so far that no item before that place
    has a greater key, and none after it a lesser one. This is quickselect, without branches.
    """
    for item in range(count):
        order[item] = item
    first, end = 0, count
    while end - first > 1:
        middle = (first + end) // 2
        chosen, order[middle] = order[middle], order[end - 1]
        place, taken = first, 0 * amount
        for other in range(first, end - 1):
            item = order[other]
            is_before = _before(key, item, chosen)
            order[other], order[place] = order[place], item
            taken += weight[item] * is_before
            place += is_before
        order[end - 1], order[place] = order[place], chosen
        if taken >= amount and place > first:
            end = place
        elif taken + weight[chosen] >= amount or place == end - 1:
            return place
        else:
            first, amount = place + 1, amount - taken - weight[chosen]
    return first


@kernel
def _merge_sort(order: Indices, key: Vector, count: int) -> None:
    """Merge runs of doubling length, to and fro between the two halves of `order`."""
    source, run = 0, 1
    for item in range(count):
        order[item] = item
    while run < count:
        target = count - source
        for first in range(0, count, 2 * run):
            left, middle, end = first, min(first + run, count), min(first + 2 * run, count)
            right, place = middle, target + first
            while left < middle and right < end:
                early, late = order[source + left], order[source + right]
                is_late = key[late] < key[early]
                order[place] = late if is_late else early
                place, left, right = place + 1, left + 1 - is_late, right + is_late
            rest = left if left < middle else right
            for offset in range(target + end - place):
                order[place + offset] = order[source + rest + offset]
        source, run = target, 2 * run
    for item in range(source):
        order[item] = order[source + item]


@inline
def _before(key: Vector, first: int, second: int) -> Number:
    return (key[first] < key[second]) | ((key[first] == key[second]) & (first < second))
