"""The functions that check a model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from imc_verify.api.arguments import (
    as_model,
    by_name,
    file_name,
    has_parameters,
    property_names,
    refuse_file,
    require_known,
    storm_seconds,
)
from imc_verify.checking.checker import Checker
from imc_verify.checking.settings import DEFAULT_BUDGET, Method, Settings
from imc_verify.errors import InputError, Location, ModelWarning
from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.tree import Expression, Label, Path, Query, Source, Type
from imc_verify.language.program import Property
from imc_verify.logic import parse_expression, parse_properties, scope_of
from imc_verify.model.memory import original_names
from imc_verify.model.model import Model
from imc_verify.model.names import SEVERAL, Lookup, among
from imc_verify.model.states import mistaken_states, state_mask
from imc_verify.results.result import Classes, Result
from imc_verify.runs.loading import file_source
from imc_verify.runs.session import Loaded, checker_for, picked
from imc_verify.runs.summary import summarise
from imc_verify.storm import DEFAULT_STORM_LIMIT

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from imc_verify.certificates.verifying import Verified
    from imc_verify.results.robustness import Sensitivity

Direction = Literal["min", "max", "minmin", "minmax", "maxmin", "maxmax"]
_DIRECTIONS: dict[str, tuple[Literal["min", "max"], ...]] = {
    "min": ("min",),
    "max": ("max",),
    "minmin": ("min", "min"),
    "minmax": ("min", "max"),
    "maxmin": ("max", "min"),
    "maxmax": ("max", "max"),
}


def check(
    model: Model | Any,
    property: str | Any,
    *,
    constants: Mapping[str, object] | None = None,
    precision: float | None = None,
    exact: bool = False,
    all_states: bool | None = None,
    witness: bool = False,
    method: Method = "components",
    budget: float = DEFAULT_BUDGET,
    time_limit: float | None = None,
    policy: Any = None,
    certificate: bool = False,
    fair: bool = False,
    radius: str | None = None,
    then: str | None = None,
    explain: bool = False,
    cross_check: bool = False,
    storm_limit: float = DEFAULT_STORM_LIMIT,
) -> Result:
    """Check one property, such as `Pmin=? [ F s=5 ]`.

    Args:
        model: a Model, or a sparse model of stormpy.
        property: PRISM text, which may start with declarations, or a stormpy property.
        constants: values for constants that the property's text leaves undefined.
        precision: how far apart the bounds may be, relative to the value. By default it is 1e-6,
            and 1e-4 for a model with parameters.
        exact: also give the answer as a rational.
        all_states: True insists on the precision in every state, and False aims only at the
            initial ones. By default all are tried, and `Result.notes` tells if some fail.
        witness: also give the strategies that attain the value.
        method: `"paper"` also runs the paper's iteration, and fills `Result.trace`.
        budget: the seconds that may go into arithmetic beyond doubles, or into boxes of
            parameters. If they do not suffice, the bounds are still proven,
            and `Result.shortfall` says why they are wide.
        time_limit: the seconds after which the check ends, with the bounds proven so far and a
            `Result.shortfall`.
        policy: a scheduler to evaluate against nature: a Witness, the path of a witness or CSV
            file, an array, a mapping from states, or a function of `model.state(index)`. States
            that it leaves out stay free, and a ModelWarning counts those that can be reached.
        certificate: also give the proof as data, which `verify` checks again.
        fair: let the scheduler be only one that neglects no choice for ever, as PRISM's `-fair`.
        radius: a kind of `widen`. The value is then the greatest size of it that the property, a
            threshold on a precise model, survives; see `Result.radius`.
        then: a second query. Among the optimal policies, the witness is one that is good for it,
            and `Result.then` is its answer under that witness.
        explain: also give the likeliest paths behind the answer, in `Result.explanation`.
        cross_check: ask Storm too, and judge its answer in `Result.cross_check`. Needs stormpy.
        storm_limit: the seconds that each attempt of Storm's may take.

    Raises:
        InputError: the property is wrong or unsupported.
        NotProvenError: a comparison could not be decided within the budget or the time limit.
    """
    settings = Settings.of(
        has_parameters(model),
        precision=precision,
        exact=exact,
        all_states=all_states,
        method=method,
        witness=witness,
        budget=budget,
        time_limit=time_limit,
        policy=policy,
        certificate=certificate,
        fair=fair,
        radius=radius,
        then=then,
        explain=explain,
    )
    seconds = storm_seconds(cross_check, storm_limit, settings)
    model = as_model(model, may_have_parameters=True)
    return _answers(model, settings, [_one_property(model, property, constants, then)], seconds)[0]


def sensitivity(
    model: Model | Any,
    property: str | Any,
    *,
    constants: Mapping[str, object] | None = None,
    **options: Any,
) -> Sensitivity:
    """Rank the sources of doubt in a property's value, to tell what to measure next.

    They are the model's parameters; or else its uncertain commands, by file and line; or, if it has
    no text, its uncertain rows.

    Args:
        model: as for `check`.
        property: a number, or a threshold or comparison, which stands for the number compared.
        constants: as for `check`.
        **options: `precision`, `budget`, `time_limit`, `policy` and `fair`, as for `check`.

    Raises:
        InputError: the property is wrong, or the model is precise.
        NotProvenError: the budget or the time limit ended the work.
    """
    from imc_verify.robustness.ranking import sensitivity_of

    for name in options.keys() - {"precision", "budget", "time_limit", "policy", "fair"}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    settings = Settings.of(has_parameters(model), **options)
    model = as_model(model, may_have_parameters=True)
    asked = _one_property(model, property, constants)
    return sensitivity_of(checker_for(model, settings), asked, {}, settings.time_limit)


def check_file(
    model: Model | Any,
    path: str | os.PathLike[str],
    *,
    names: str | Iterable[str] | None = None,
    constants: Mapping[str, object] | None = None,
    cross_check: bool = False,
    storm_limit: float = DEFAULT_STORM_LIMIT,
    **options: Any,
) -> list[Result]:
    """Check the properties of a file, and return their results in order.

    The first error is raised. To go on after one, and for a table, use `sweep`.

    Args:
        model: a Model, or a sparse model of stormpy.
        path: a property file, as PRISM reads it.
        names: check only the property with this name, or those with these, in this order.
        constants: values for constants that the file leaves undefined.
        cross_check: as for `check`.
        storm_limit: as for `check`.
        **options: the other options of `check`.

    Raises:
        InputError: a property that is to be checked is wrong, or none has a name that is asked for.
        NotProvenError: a comparison could not be decided within the budget or the time limit.
    """
    settings = Settings.of(has_parameters(model), **options)
    seconds = storm_seconds(cross_check, storm_limit, settings)
    model = as_model(model, may_have_parameters=True)
    source, constants = file_source(file_name(path)), by_name(constants)
    require_known(constants, [source])
    found = parse_properties(source, scope_of(model), constants, then=settings.then)
    if names is not None:
        found = picked(found, property_names(names), source)
    if not found:
        raise InputError("there is no property here", Location(source.name))
    for asked in found:
        if asked.error:
            raise asked.error
    return _answers(model, settings, found, seconds)


def hitting_probability(
    model: Model | Any, target: str | ArrayLike, direction: Direction, **options: Any
) -> Result:
    """Check `P<direction>=? [ F target ]`, with the options of `check`.

    `target` is a mask, a list of states by number or name, the name of a label or state, or a
    Boolean formula.
    """
    if direction not in _DIRECTIONS:
        raise InputError(
            f"the direction must be one of {', '.join(_DIRECTIONS)}, not {direction!r}"
        )
    storm = options.pop("cross_check", False), options.pop("storm_limit", DEFAULT_STORM_LIMIT)
    settings = Settings.of(has_parameters(model), **options)
    seconds = storm_seconds(*storm, settings)
    if settings.certificate and not isinstance(target, str):
        raise Refusal.CERTIFICATE_MASK.error()
    model, goal = with_target(as_model(model, may_have_parameters=True), target)
    if seconds is not None and not isinstance(target, str):
        # The program lacks this target, so Storm must be given the states instead.
        model = replace(model, program=None)
    query = Query(Type.DOUBLE, goal.source, 0, Path("U", None, goal), _DIRECTIONS[direction])
    asked = Property(f"P{direction}=? [ F {goal.source.text} ]", None, goal.location, query)
    return _answers(model, settings, [asked], seconds)[0]


def classes(model: Model | Any, target: str | ArrayLike) -> Classes:
    """Split the states into the target, 𝒜_T, 𝒲_T and the rest; see `hitting_probability`."""
    model, goal = with_target(as_model(model), target)
    return Checker(model, Settings()).classes(goal)


def verify(
    model: Model | Any,
    certificate: dict[str, Any] | str | os.PathLike[str],
    *,
    time_limit: float | None = None,
) -> list[Verified]:
    """Check a `Result.certificate`, or a file of one, in exact arithmetic; return what it proves.

    Args:
        model: the model that the certificate is for.
        certificate: its JSON value, or the path of a file.
        time_limit: the seconds after which to give up. It replaces the limit on counted steps.

    Raises:
        InputError: it is no certificate.
        NotProvenError: it does not hold for this model, or a limit ended the check.
    """
    from imc_verify.certificates.verifying import Certificate

    seconds = Settings.of(time_limit=time_limit).time_limit
    return list(Certificate.read(certificate).verify(as_model(model), seconds))


def _one_property(
    model: Model, property: Any, constants: Mapping[str, object] | None, then: str | None = None
) -> Property:
    refuse_file(property, "use `check_file`")
    if not isinstance(property, str):
        from imc_verify.storm.convert import property_text

        property = property_text(property, model)
    source = Source("<property>", property)
    constants = by_name(constants)
    require_known(constants, [source])
    found = parse_properties(source, scope_of(model), constants, then=then)
    if len(found) != 1:
        errors = [part.error for part in found if part.error]
        raise errors[0] if errors else InputError(f"expected one property, found {len(found)}")
    return found[0]


def _answers(
    model: Model, settings: Settings, properties: Iterable[Property], seconds: float | None
) -> list[Result]:
    results = []
    with closing(
        Loaded(model, summarise(model), checker_for(model, settings), model, None)
    ) as loaded:
        for asked in properties:
            result = loaded.check(asked, {})
            results.append(replace(result, cross_check=loaded.cross_check(asked, result, seconds)))
    for message in dict.fromkeys(message for result in results for message in result.warnings):
        warnings.warn(message, ModelWarning, stacklevel=3)
    return results


def with_target(model: Model, target: str | ArrayLike) -> tuple[Model, Expression]:
    """Return a condition for a set of states, and a model that has the labels for it."""
    if isinstance(target, str):
        if (label := among(list(model.labels), target)) is not None:
            return model, Label(Type.BOOL, Source("<target>", f'"{label}"'), 0, label)
        state = Lookup(original_names(model.state_names or ())).find(target)
        if state not in (None, SEVERAL):
            target = f"s={state}"
        return model, parse_expression(Source("<target>", target), scope_of(model))
    labels = {name: model.labels[name] for name in ("init", "deadlock")}
    labels["target"] = state_mask(target, model.state_count, names=model.state_names)
    for message in mistaken_states({"the target": target}, model.state_names or ()):
        warnings.warn(message, ModelWarning, stacklevel=3)
    return with_target(replace(model, labels=labels), "target")
