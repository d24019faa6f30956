"""The names that properties may use on a model from any source."""

from __future__ import annotations

from typing import TYPE_CHECKING

from imc_verify.language.expressions import Source, Type, Variable
from imc_verify.language.program import Program, Scope

if TYPE_CHECKING:
    from imc_verify.model.model import Model


def scope_of(model: Model) -> Scope:
    """Return the scope of a model's program, or else its variables, labels and rewards."""
    if isinstance(model.program, Program):
        return model.program.scope
    source = Source("<model>", "")
    names = {
        field.name: Variable(Type.BOOL if field.is_boolean else Type.INT, source, 0, field.name, at)
        for at, field in enumerate(model.valuations.fields)
    }
    return Scope(names, tuple(model.labels), tuple(model.rewards))
