"""The functions that write a model or a witness to a file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from imc_verify import formats
from imc_verify.api.arguments import as_model, file_name
from imc_verify.api.checks import classes
from imc_verify.errors import InputError
from imc_verify.model.model import Model
from imc_verify.results.result import Result
from imc_verify.runs.constants import value_text
from imc_verify.runs.listing import States
from imc_verify.runs.session import Answer

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def save(
    model: Model | Any,
    path: str | os.PathLike[str],
    *,
    numbers: Literal["exact", "double"] = "exact",
    target: str | ArrayLike | None = None,
) -> list[Path]:
    """Write a model's states and transitions, and return the files written.

    `load` reads them again, except for a drawing. Only `.umb` keeps the whole model: the names of
    states, balls, every kind of reward, and exact numbers.

    Args:
        model: a Model, or a sparse model of stormpy.
        path: its extension sets the format: `.drn`, `.tra` (with side files), `.pexp`, `.umb`,
            or `.dot` for a drawing. A further `.gz` compresses it.
        numbers: `"double"` rounds fractions such as 1/3, which PRISM refuses.
        target: in a drawing, colour the `classes` of this target.

    Raises:
        InputError: the format is unknown or cannot hold the model, or the file cannot be written.

    Warns:
        ModelWarning: the file lacks something, or PRISM or Storm would see another model in it.
    """
    model, name = as_model(model), file_name(path)
    colours = None
    if target is not None:
        if formats.output_format(name) not in formats.DRAWINGS:
            raise InputError("`target` colours a picture, so the path must be a .dot file")
        colours = vars(classes(model, target))
    return formats.write(
        model, name, classes=colours, numbers=numbers, for_prism=True, to_keep=True
    )


def save_witness(
    model: Model | Any, result: Result, path: str | os.PathLike[str], *, reachable: bool = False
) -> None:
    """Write the strategies of a result, in the file that `check` takes as a `policy`.

    For a `ctmc`, which has no policy, the file holds nature's rates over time.

    Args:
        model: the model that was checked.
        result: from `check` with `witness=True`.
        path: CSV if it ends in `.csv`, and otherwise JSON.
        reachable: write only the states that paths from the initial ones can reach under it.

    Raises:
        InputError: the result has no witness or is of another model, or the file cannot be written.
    """
    from imc_verify.output.witness_file import save_witnesses

    model = as_model(model, may_have_parameters=True)
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, found {type(result).__name__}")
    if result.valuations is None or not result.valuations.equals(model.valuations):
        raise InputError("the result is not about the states of this model")
    if reachable:
        from imc_verify.checking.strategies.witnesses import with_reach

        result = with_reach(result, model)
    setting = {name: value_text(value) for name, value in model.constants.items()}
    answer = Answer(result.text, result.name, setting, result=result, states=States.of(model))
    if not save_witnesses(file_name(path), [answer]):
        raise InputError("the result has no witness; check a query with `witness=True`")
