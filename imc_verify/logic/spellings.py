"""Storm's spellings of path operators and their bounds, such as `GF a` and `F steps<=3 a`.

None of their words is reserved. Each counts as a spelling only where it cannot be a name.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from imc_verify.language.syntax.tokens import END, Tokens
from imc_verify.logic.operators import OPERAND_STARTS, RELATIONS

_JOINED = re.compile(r"([FGX]{2,})|([FGX]*F|U|C)(rew|steps)")
_BOUND_KINDS = {"steps": "STEPS", "time": "STEPS", "rew": "REW"}
_BOUNDED = ("F", "G", "U", "W", "R")
_STARTS = OPERAND_STARTS | {*"FGXEA"}


def with_operators_apart(tokens: Tokens, declared: Collection[str]) -> Tokens:
    """Split `GF` into `G F`, and `Usteps` into `U steps`, unless the word is declared."""
    kinds, split = tokens.kinds, []
    for index, (word, offset) in enumerate(zip(tokens.words, tokens.offsets, strict=True)):
        joined = word not in declared and _JOINED.fullmatch(word)
        if not (joined and _has_operand(tokens, index)):
            split.append((word, kinds[index], offset))
            continue
        letters = joined[1] or joined[2]
        split += [(letter, letter, offset + at) for at, letter in enumerate(letters)]
        if joined[3]:
            split.append((joined[3], "NAME", offset + len(letters)))
    words, kinds, offsets = map(list, zip(*split, strict=True))
    return Tokens(tokens.source, words, kinds, offsets)


def mark_bounds(tokens: Tokens, declared: Collection[str]) -> None:
    """Give the kind STEPS or REW to each word that says what a bound counts.

    `mark_operators` must have run. `F steps<=3 done` has a bound and then an operand, where `F
    steps<=3` compares a variable.
    """
    kinds, next_in_list = tokens.kinds, -1
    for index, word in enumerate(tokens.words):
        before, has_word = kinds[index - 1], word in _BOUND_KINDS
        if before not in (*_BOUNDED, "{", "C") and index != next_in_list:
            continue
        if (end := _bound_end(kinds, index + has_word)) is None:
            continue
        after = kinds[end]
        if before == "{":
            is_bound = kinds[index - 2] in (*_BOUNDED, "^") and after in ("}", ",")
        elif before in _BOUNDED:
            may_be_release = after == "R" and word in declared
            is_bound = after == "," or (after in _STARTS and not may_be_release)
        else:
            is_bound = True
        if is_bound and has_word:
            kinds[index] = _BOUND_KINDS[word]
        if is_bound and after == ",":
            next_in_list = end + 1


def _has_operand(tokens: Tokens, index: int) -> bool:
    """Whether an operand follows the joined operators at `index`. `C` needs none.

    Without one, as in `GF=1`, the word is more likely a misspelt name.
    """
    kinds = tokens.kinds
    if kinds[index + 1] not in (*RELATIONS, "="):
        return kinds[index + 1] in (*_STARTS, *"-^{[")
    end = _bound_end(kinds, index + 1)
    return tokens.words[index][0] == "C" or (end is not None and kinds[end] in (*_STARTS, ","))


def _bound_end(kinds: list[str], index: int) -> int | None:
    """Return the token after a bound such as `<=k+1`, `[1,3]` or `{"r"}<3`, if one begins here."""
    if kinds[index] == "{":
        index = _after_group(kinds, index)
    if kinds[index] == "[":
        return _after_group(kinds, index)
    if kinds[index] not in (*RELATIONS, "="):
        return None
    while True:
        index += 1
        while kinds[index] in ("-", "FUNCTION", "func"):
            index += 1
        if kinds[index] not in ("NUMBER", "NAME", "("):
            return None
        index = _after_group(kinds, index)
        if kinds[index] not in ("+", "-", "*", "/", "^"):
            return index


def _after_group(kinds: list[str], index: int) -> int:
    """Skip one token, or a bracket with all up to its partner."""
    depth = 0
    while kinds[index] != END:
        depth += (kinds[index] in ("(", "[", "{")) - (kinds[index] in (")", "]", "}"))
        index += 1
        if depth == 0:
            break
    return index
