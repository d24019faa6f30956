"""A stormpy property as PRISM text.

stormpy does not expose the parts of every formula, so this rewrites the text that Storm prints,
in which each operation has its own parentheses.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from typing import Any

from imc_verify.errors import InputError, UnsupportedError
from imc_verify.model.model import Model

_FILTER = re.compile(r"Obtain (.*?) of the '(.*)'-states with values described by '", re.DOTALL)
_FILTERS = {
    "the minimum": "min",
    "the minumum": "min",  # As Storm spells it.
    "the maximum": "max",
    "the sum": "sum",
    "the average": "avg",
    "the number of": "count",
    "whether for all states in": "forall",
    "whether there exists a state in": "exists",
    "the argmin": "argmin",
    "the argmax": "argmax",
    "the values": "printall",
}
_BOUNDED_UNTIL = re.compile(r'U\^\{([^{}]|\{"[^"]*"\})*\}|U(steps|rew|rew\{"[^"]*"\})\[[^]]*\]')
"""`U` with a list of bounds in braces, or with an interval after the word for what it counts."""
_WORD = re.compile(rf'"[^"]*"|{_BOUNDED_UNTIL.pattern}|\d+/\d+|\w+|.', re.DOTALL)
_OPERATORS = {"Usteps": "U", "Csteps": "C", "Urew": "U rew", "Crew": "C rew"}
"""Storm joins the kind of a bound to its operator."""
_KEYWORDS = re.compile(
    r"true|false|[FGXUCI]|[UC](steps|rew)|Cdiscount|(P|R|T|LRA|LRO|S)?(min|max)?|multi|quantile|HOA|\d.*"
)


def property_text(asked: Any, model: Model | None = None) -> str:
    """Return the text of a stormpy property, formula, or list with one of them.

    When Storm builds a model for a property, it makes a label of each expression in it. The text
    uses those labels, unless `model` lacks one: then it reads the model's variables.
    """
    if isinstance(asked, list | tuple):
        if len(asked) != 1:
            raise InputError(f"expected one property, found {len(asked)}")
        return asked[0] if isinstance(asked[0], str) else property_text(asked[0], model)
    if not type(asked).__module__.startswith("stormpy") or not hasattr(asked, "clone"):
        raise InputError(f"expected a property, found {type(asked).__name__}")
    labels = None if model is None else model.labels
    if not hasattr(asked, "get_raw_formula"):
        return _formula(str(asked), labels)
    if asked.contains_undefined_constants():
        names = ", ".join(sorted(variable.name for variable in asked.get_undefined_constants()))
        raise InputError(f"the property needs {names}; use stormpy.instantiate_constants")
    text = _filtered(_formula(str(asked.get_raw_formula()), labels), str(asked), labels)
    name = asked.get_name()
    # Storm numbers the properties that have no name.
    return f'"{name}": {text}' if name.isidentifier() else text


def _filtered(text: str, description: str, labels: Container[str] | None) -> str:
    found = _FILTER.search(description)
    if found is None or found[1] not in _FILTERS:
        raise UnsupportedError(f"cannot read the filter of this property: {description}")
    operator, states = _FILTERS[found[1]], found[2]
    if operator == "printall" and states == '"init"':
        return text
    # Storm makes no labels for the expressions of a filter.
    return f"filter({operator}, {text}, {_formula(states, labels or ())})"


def _formula(text: str, labels: Container[str] | None) -> str:
    pieces: list[str] = []
    for part in _parts(text):
        before = pieces[-1] if pieces else ""
        is_group, is_plain = part[0] in "([" and len(part) > 1, not re.search(r'["\[]', part[1:])
        if _BOUNDED_UNTIL.fullmatch(part):
            pieces.append(f"U {_expression(part[1:])} ")
        elif before in ("<", ">", "=") or (before == "U" and part[0] == "["):
            pieces.append(_expression(part))
        elif part[0] == "(" and is_plain and before == "!":
            pieces[-1] = _atom(f"!{part}", labels)
        elif (part[0] == "(" and is_plain) or (
            part.isidentifier() and not _KEYWORDS.fullmatch(part)
        ):
            pieces.append(_atom(part, labels))
        elif is_group:
            pieces.append(part[0] + _formula(part[1:-1], labels) + part[-1])
        else:
            pieces.append(_OPERATORS.get(part, part))
    return "".join(pieces)


def _atom(text: str, labels: Container[str] | None) -> str:
    if text[0] == "(" and text[1:-1].isidentifier():
        return _formula(text[1:-1], labels)
    if labels is None or text in labels:
        return f'"{text}"'
    # What is printed as one expression may be a Boolean formula over several.
    if text[0] == "(" and any(label in labels for label in _parts(text[1:-1])):
        parts = list(_parts(text[1:-1]))
        if parts[0] == "!" or "&" in parts or "|" in parts:
            return f"({_formula(text[1:-1], labels)})"
    return _expression(text)


def _expression(text: str) -> str:
    """Storm prints 2.5 as `5/2` without parentheses, and has operators that PRISM lacks."""
    parts = []
    for part in _parts(text):
        if part[0] in "([" and len(part) > 1:
            part = part[0] + _expression(part[1:-1]) + part[-1]
        parts.append(f"({part})" if re.fullmatch(r"\d+/\d+", part) else part)
    if "%" in parts:
        left, right = "".join(parts[: parts.index("%")]), "".join(parts[parts.index("%") + 1 :])
        return f"({left})>=0 ? mod({left},{right}) : -mod(-({left}),{right})"
    return "".join("!=" if part == "xor" else part for part in parts)


def _parts(text: str) -> Iterator[str]:
    """Yield words, single characters, and whole groups in parentheses or brackets."""
    depth, start = 0, 0
    for word in _WORD.finditer(text):
        depth += (word[0] in "([") - (word[0] in ")]")
        if depth == 0:
            yield text[start : word.end()]
            start = word.end()
