"""Which words of a property are operators, and which operators are not supported.

PRISM reserves the letters of its operators. Other tools do not, so a letter that is declared as
a name is an operator only where it looks like one.
"""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise, takewhile

from imc_verify.errors import UnsupportedError
from imc_verify.language.expression.tree import Source
from imc_verify.language.syntax.tokens import COMMON_KEYWORDS, Tokens, tokenise

DIRECTIONS = ("", "min", "max", "minmin", "minmax", "maxmin", "maxmax")
RELATIONS = ("<", "<=", ">", ">=")
CALLS = ("filter", "quantile", "multi")
OPERAND_ENDS = frozenset(("NAME", "NUMBER", "STRING", "true", "false", ")", "]"))
OPERAND_STARTS = frozenset(
    ("NAME", "NUMBER", "STRING", "FUNCTION", "true", "false", "func", *CALLS, "(", "!", *"PRS")
)

_DISCOUNTS, _JOINED_DISCOUNTS = ("discount", "discountrate"), ("Cdiscount", "Cdiscountrate")
_DECLARING = COMMON_KEYWORDS - {"true", "false"}
_QUERIES = {
    letter + direction: "S" if letter == "LRA" else letter
    for letter in ("P", "R", "S", "T", "LRA")
    for direction in DIRECTIONS
}
_TEMPORAL = ("X", "F", "G", "U", "W")
_UNSUPPORTED = {
    "T": "expected-time queries (T; use R with a reward of 1 in each state)",
}
# Looking further finds longer thresholds after a declared P or R, and costs time at each use.
_THRESHOLD_TOKENS = 30


def property_tokens(source: Source) -> Tokens:
    """Tokenise properties, with every operator still a NAME."""
    return tokenise(source, COMMON_KEYWORDS)[0]


def mark_operators(tokens: Tokens, declared: Collection[str]) -> None:
    """Give each operator its own kind."""
    kinds, last_query = tokens.kinds, ""
    for index, word in enumerate(tokens.words):
        if word == "exp" and word in declared:
            kinds[index] = "NAME"  # PRISM has no such function, and reads `F<=exp (s=1)` so.
        if kinds[index] != "NAME" or kinds[index - 1] in _DECLARING:
            continue
        if kinds[index + 1] == "," and "quantile" in kinds[max(index - 3, 0) : index]:
            declared = {*declared, word}  # A bound may be called P or F.
            continue
        if (
            (word in CALLS and kinds[index + 1] == "(")
            or (kinds[index + 1] == "=" and word in _JOINED_DISCOUNTS and kinds[index - 1] == "[")
            or (kinds[index + 1] == "=" and word in _DISCOUNTS and _is_discount(tokens, index))
        ):
            kinds[index] = word
            if word in _DISCOUNTS and kinds[index - 1] == "{":
                kinds[index - 1] = "BEFORE_DISCOUNT"
        elif word in ("S", "LRA", "MP") and _is_average(
            tokens, index, word in declared, last_query
        ):
            kinds[index] = "S"
        elif word in _QUERIES and _is_query(tokens, index, word in declared):
            kinds[index] = last_query = _QUERIES[word]
        elif _is_path_operator(tokens, index, word in declared, last_query):
            kinds[index] = word


def refuse_unsupported(tokens: Tokens, first: int, end: int) -> None:
    """Refuse by name the operators of PRISM and Storm that the grammar leaves out."""
    kinds = tokens.kinds
    for index in range(first, end):
        kind, follower = kinds[index], kinds[index + 1]
        what = _UNSUPPORTED.get(kind)
        if kind == "F" and tokens.words[index + 1 : index + 4] == ["{", "discount", "="]:
            what = "discounts on F"
        elif kind in ("C", "I") and _has_reward_bound(kinds[index + 1 : index + 5]):
            what = "reward bounds on C and I"
        elif kind in ("C", "I") and _has_second_bound(kinds[index + 1 : end]):
            what = "several bounds on C and I"
        elif (kind, follower) in (("<", "<"), ("[", "[")):
            what = "strategy operators (<<…>>, [[…]])"
        elif kinds[index : index + 3] == ["}", "/", "{"]:
            what = "ratios of rewards"
        elif kind == "P" and follower == "(":
            what = "modifiers of P"
        if what:
            raise UnsupportedError(f"{what} are not supported", tokens.locate(index))


def _has_reward_bound(following: list[str]) -> bool:
    is_prisms = following[:2] == ["{", "STRING"] and following[-1] in RELATIONS
    return is_prisms or following[0] in ("^", "REW")


def _has_second_bound(following: list[str]) -> bool:
    """Whether a comma is followed by a bound, before the next square bracket."""
    path = list(takewhile(lambda kind: kind not in ("[", "]"), following))
    starts = ("STEPS", "REW", "{", "=", *RELATIONS)
    return any(kind == "," and follower in starts for kind, follower in pairwise(path))


def _is_discount(tokens: Tokens, index: int) -> bool:
    """Whether the word `discount` stands in the brackets of a `C`.

    PRISM writes `C{discount=0.9}`, and Storm `Cdiscount=0.9` or `C<=5 discount=0.9`.
    """
    before = tokens.kinds[max(index - _THRESHOLD_TOKENS, 0) : index][::-1]
    return "[" in before and before[before.index("[") - 1] == "C"


def _is_average(tokens: Tokens, index: int, declared: bool, last_query: str) -> bool:
    """Whether this is the `S` of `R=? [ S ]`. PRISM does not reserve Storm's `MP` for it."""
    if declared and tokens.words[index] == "MP":
        return False
    stands_alone = tokens.kinds[index - 1] == "[" and tokens.kinds[index + 1] in ("]", "{")
    return stands_alone and (last_query == "R" or not declared)


def _is_query(tokens: Tokens, index: int, declared: bool) -> bool:
    word, following = tokens.words[index], tokens.kinds[index + 1 : index + _THRESHOLD_TOKENS]
    if word[0] in "PR" and not declared:
        return True
    if following[:2] == ["=", "?"] or (word[0] == "R" and following[0] == "{"):
        return True
    if tokens.words[index + 1] in DIRECTIONS[1:] and following[0] == "NAME":
        return True
    if following[0] not in RELATIONS or "[" not in following:
        return False
    # A threshold is arithmetic, up to the bracket.
    threshold = range(index + 2, index + 1 + following.index("["))
    return all(
        tokens.kinds[at] in ("NAME", "NUMBER", "FUNCTION", *"()+-*/^,")
        and tokens.words[at] not in (*_TEMPORAL, "R")
        for at in threshold
    )


def _is_path_operator(tokens: Tokens, index: int, declared: bool, last_query: str) -> bool:
    word, before, after = tokens.words[index], tokens.kinds[index - 1], tokens.kinds[index + 1]
    if word in ("E", "A"):
        return after == "[" and before not in (*RELATIONS, *"+-*/^")
    if word == "HOA":
        return (before, after) == ("[", ":")
    if word in ("C", "I"):
        return before == "[" and (not declared or (last_query == "R" and after != ","))
    if word not in (*_TEMPORAL, "R"):
        return False
    if not declared:
        return True
    if word in ("U", "W", "R"):
        after_bound = tokens.kinds[index - 3 : index - 2] in (["F"], ["G"], ["U"], ["W"], ["R"])
        return before in OPERAND_ENDS and not (after_bound and tokens.kinds[index - 2] != "!")
    if before not in ("[", "(", "!", "&", "|", "=>", "<=>", "||", "R", *_TEMPORAL):
        return False
    if after in OPERAND_STARTS or after == "[":
        return tokens.words[index + 1] not in ("U", "W", "R")
    # `F<=5 done` has a bound and then an operand, where `F<=5 U done` compares a variable.
    ahead = tokens.kinds[index + 2 : index + 4]
    return (
        after in (*RELATIONS, "=")
        and len(ahead) == 2
        and (ahead[0] == "(" or ahead[1] in OPERAND_STARTS)
        and tokens.words[index + 3] not in ("U", "W", "R")
    )
