"""The names of states that hold a policy's memory, and so come in several copies."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from imc_verify.model.names import Names
from imc_verify.model.valuations import Valuations


class CopyNames(tuple[Hashable, ...]):
    """For each copy, the name of its state and then the values of the memory's variables."""

    originals: Names
    """The names that properties use, by the value of the variable `s`."""


def copy_names(originals: Names, valuations: Valuations, memory: Sequence[str]) -> CopyNames:
    """Name the copies, given the names of the variables that hold the memory."""
    fields = {field.name: field for field in valuations.fields}
    states, *held = (valuations.column(fields[name]).tolist() for name in ("s", *memory))
    names = CopyNames(zip(map(originals.__getitem__, states), *held, strict=True))
    names.originals = originals
    return names


def original_names(names: Names) -> Names:
    """Return the names by the value of the variable `s`, whether or not states were copied."""
    return names.originals if isinstance(names, CopyNames) else names
