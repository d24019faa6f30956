"""PRISM text to resolved, typed trees with source positions."""

from imc_verify.language.expressions import Source
from imc_verify.language.models import parse_program
from imc_verify.language.properties import parse_expression, parse_properties, undefined_constants
from imc_verify.language.scope import scope_of

__all__ = [
    "Source",
    "parse_expression",
    "parse_program",
    "parse_properties",
    "scope_of",
    "undefined_constants",
]
