"""The values that users give to undefined constants."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping

from gmpy2 import mpq

from imc_verify.errors import ConstantsError, InputError, Location, option
from imc_verify.language.expression.arithmetic import INTEGER_BITS, read_number
from imc_verify.language.expression.operations import TYPE_NAMES
from imc_verify.language.expression.tree import Type, Value
from imc_verify.language.syntax.tokens import NUMBER_PATTERN
from imc_verify.support.text import clean

_NUMBER = rf"([-+]?)\s*({NUMBER_PATTERN})(?:\s*/\s*({NUMBER_PATTERN}))?"
_EXAMPLES = {Type.BOOL: "true or false", Type.INT: "such as 3", Type.DOUBLE: "such as 0.1 or 1/3"}
_NAMES_SHOWN = 20


def given_value(name: str, wanted: Type, given: object, location: Location) -> Value:
    """Convert a text or a Python or numpy scalar to the type of its constant."""
    try:
        value = _read(given)
    except OverflowError as error:
        raise InputError(f"the value given for {name} is too large: {error}", location) from None
    if value is not None and isinstance(value, bool) == (wanted is Type.BOOL):
        if wanted is not Type.INT:
            return value
        if value.denominator == 1 and -(2 ** (INTEGER_BITS - 1)) <= value < 2 ** (INTEGER_BITS - 1):
            return int(value)
    shown = repr(given) if isinstance(given, str) or value is None else str(value).lower()
    cause = f"{name} needs {TYPE_NAMES[wanted]} ({_EXAMPLES[wanted]}), but is given {shown:.60}"
    if isinstance(given, str) and re.search(r"[0-9],[0-9]", given):
        cause += "; write a point, not a decimal comma"
    raise ConstantsError(cause, location)


def lacking_error(lacking: Mapping[str, Location]) -> InputError:
    """Return the error that asks for the values of undefined constants."""
    names = list(lacking)[:_NAMES_SHOWN]
    listed = ", ".join(names) + (", …" if len(lacking) > len(names) else "")
    subject = f"constants {listed} have" if len(names) > 1 else f"constant {listed} has"
    flag = "--const " + ",".join(f"{name}=…" for name in names)
    argument = "constants={" + ", ".join(f'"{name}": …' for name in names) + "}"
    return ConstantsError(
        f"the {subject} no value; use {option(flag, argument)}", lacking[names[0]]
    )


def _read(given: object) -> Value | None:
    """Return a Boolean or a rational, or None for anything else."""
    if isinstance(given, bool):
        return given
    if isinstance(given, numbers.Rational):
        return mpq(int(given.numerator), int(given.denominator))
    if isinstance(given, numbers.Real) and not math.isfinite(given):
        return None
    # Floats of every width print as their shortest decimal, and numpy's Booleans as words.
    text = clean(str(given)).strip().lower()
    if text in ("true", "false"):
        return text == "true"
    match = re.fullmatch(_NUMBER, text)
    if match is None:
        return None
    # With a point, a long run of digits is a double and not an overflowing integer.
    numerator, denominator = (
        read_number(part + "." * part.isdigit()) for part in (match[2], match[3] or "1")
    )
    return None if denominator == 0 else (-1 if match[1] == "-" else 1) * numerator / denominator
