"""Constants and properties that come with a model which has no PRISM program."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from imc_verify.errors import InputError


@dataclass(frozen=True, eq=False)
class Declarations:
    """What a property may name besides the model's variables, labels and reward structures."""

    source: object
    """The `Source` of a property file."""
    refused: Mapping[str, InputError]
    """For the name of a property, in quotes, why it cannot be used."""
