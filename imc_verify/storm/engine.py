"""What runs in Storm's own process: build a model, and answer a question about it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.exact import Rational, nearest
from imc_verify.storm.convert import export_archive
from imc_verify.storm.library import import_stormpy

LEFT, RIGHT, REWARD = "imc_verify_left", "imc_verify_right", "imc_verify_reward"
"""The names under which a question's sets of states and its rewards join the model."""
ATOM = "imc_verify_atom"
"""With a number, that of a state formula in LTL."""

_NO_METHOD = "it has no method for this query"
_TIME_PRECISION = 1e-100
"""Where Storm cuts off the series of a time bound. Less confirms smaller values, in more steps."""
_LONGEST_REASON = 160
"""Characters kept of a message of Storm's: its detail against a readable report."""


class RefusalError(Exception):
    """Storm gives no answer, for this reason."""


@dataclass(frozen=True)
class Recipe:
    """How to build a model, so that a new process can do it again."""

    format: Literal["prism", "umb", "drn"]
    path: str
    constants: str = ""
    is_precise: bool = False
    has_rates: bool = False


@dataclass(frozen=True, eq=False)
class StormQuery:
    """One `P`, `R` or `LRA` operator, over sets of states."""

    operator: Literal["P", "R", "LRA"]
    path: str
    scheduler_maximises: bool
    nature_maximises: bool
    left: Mask
    right: Mask
    structure: str | None = None
    atoms: tuple[Mask, ...] | None = None
    """None unless the path is in LTL."""
    upper_ends: bool = False
    """Whether nature takes the upper end of a reward that is an interval."""
    limited: tuple[tuple[str, bool], ...] = ()
    """For each reward bound, its structure and its `upper_ends`."""
    sources: tuple[int, ...] | None = None
    """Storm checks a reward bound or a condition from one state at a time: these. Others get 0."""
    discount: Rational = 1
    """Of `C`. Storm discounts only in doubles, so the text has the nearest one."""
    discount_rate: Rational = 0
    """Of `C` in continuous time. It is built into the model."""
    is_timed: bool = False
    """Whether the path has a bound in continuous time."""

    @property
    def text(self) -> str:
        """The formula in Storm's syntax."""
        head = f'R{{"{REWARD}"}}' if self.operator == "R" else self.operator
        path = self.path
        if self.discount != 1:
            path += f"{'' if path == 'C' else ' '}discount={nearest(self.discount)!r}"
        return f"{head}{'max' if self.scheduler_maximises else 'min'}=? [ {path} ]"

    @property
    def is_long_run(self) -> bool:
        """Whether it asks for an average."""
        return "LRA" in (self.operator, self.path)

    @property
    def iterates(self) -> bool:
        """Whether the horizon is infinite, so that an iteration has to stop somewhere."""
        is_bounded = re.search(r"[<>=\[]", self.path) and "U>=" not in self.path
        return self.atoms is not None or not is_bounded


_built: dict[Recipe, Any] = {}


def export(recipe: Recipe, path: str) -> None:
    """Build a model, and write it as UMB."""
    with refusals():
        export_archive(_model(recipe), path)


def approximate(recipe: Recipe, question: StormQuery, precision: float | None) -> Vector:
    """Return the value in each state, in doubles. Without `precision`, use Storm's default."""
    with refusals():
        stormpy, model = import_stormpy(), _model(recipe)
        if question.is_timed:
            _set_time_precision()
        environment, mode = stormpy.Environment(), None
        if precision is not None:
            environment = stormpy.environments.sound()
            tight = stormpy.Rational(repr(precision))
            environment.solver().min_max().precision = tight
            environment.solver().native().precision = tight
        if model.supports_uncertainty:
            if question.atoms is not None:
                raise RefusalError("it has no method for LTL on intervals")
            modes = stormpy.UncertaintyResolutionMode
            mode = modes.MAXIMIZE if question.nature_maximises else modes.MINIMIZE
        rewards = {}
        if question.structure is not None:
            name = question.structure if question.structure in model.reward_models else ""
            rewards[REWARD] = model.get_reward_model(name)
        options = {"environment": environment, "uncertainty_resolution_mode": mode}
        return np.array(_values(model, question, rewards, options), np.float64)


@cache
def _set_time_precision() -> None:
    """stormpy's environment lacks these settings, and a process can make them only once.

    For a relative precision Storm repeats its work, and answers `I=t` for a multiple of t.
    """
    setting = ["--timebounded:absolute", "--timebounded:precision", repr(_TIME_PRECISION)]
    import_stormpy().developer.set_from_exploded_string(setting)


def exactly(path: str, question: StormQuery, rewards: dict[str, list[list[str]]]) -> list[str]:
    """Return the value in each state of an MDP in a DRN file, as a fraction or `inf`.

    `rewards` has those of the states and of the choices, for each name in the formula.
    """
    with refusals():
        stormpy = import_stormpy()
        model, structures = stormpy.build_model_from_drn[stormpy.Rational](path), {}
        for name, parts in rewards.items():
            known = {text: stormpy.Rational(text) for part in parts for text in set(part)}
            vectors = ([known[text] for text in part] for part in parts)
            structures[name] = stormpy.models.SparseRewardModel[stormpy.Rational](*vectors)
        return list(map(str, _values(model, question, structures, {})))


def trade_off(path: str, text: str, precision: float) -> bool | float | list[list[list[float]]]:
    """Answer `multi(…)` on a UMB file. A front is the corners of its inner and its outer curve."""
    with refusals():
        stormpy, recipe = import_stormpy(), Recipe("umb", path)
        model = _model(recipe)
        del _built[recipe]  # The file differs with each property.
        environment = stormpy.environments.sound()
        environment.modelchecker().multi().precision = stormpy.Rational(repr(precision))
        formula = stormpy.parse_property(text)
        found = stormpy.model_checking(
            model, formula, only_initial_states=True, environment=environment
        )
        if found.is_pareto_curve_check_result():
            curves = found.get_under_approximation(), found.get_over_approximation()
            return [[list(map(float, corner)) for corner in curve.vertices] for curve in curves]
        [start] = model.initial_states
        if found.is_qualitative():
            return bool(found.get_truth_values_vector()[start])
        return float(found.get_value(start))


def _values(
    model: Any, question: StormQuery, rewards: dict[str, Any], options: dict[str, Any]
) -> list[Any]:
    stormpy = import_stormpy()
    atoms = ((f"{ATOM}{number}", atom) for number, atom in enumerate(question.atoms or ()))
    for name, states in ((LEFT, question.left), (RIGHT, question.right), *atoms):
        if not model.labeling.contains_label(name):
            model.labeling.add_label(name)
        bits = stormpy.datastructures.BitVector(len(states), np.flatnonzero(states).tolist())
        model.labeling.set_states(name, bits)
    text = question.text
    for written, structure in rewards.items():
        # Storm cannot replace a reward model, nor name an unnamed one in a formula.
        name = f"{written}_{(question.structure or '').encode().hex()}"
        if not model.has_reward_model(name):
            model.add_reward_model(name, structure)
        text = text.replace(f'"{written}"', f'"{name}"')
    formula, count = stormpy.parse_property(text), len(question.left)
    if question.sources is None:
        if (result := stormpy.model_checking(model, formula, **options)) is None:
            raise RefusalError(_NO_METHOD)
        return list(result.get_value_vector())
    values = [0] * count
    for state in question.sources:
        model.labeling.set_states("init", stormpy.datastructures.BitVector(count, [state]))
        found = stormpy.model_checking(model, formula, only_initial_states=True, **options)
        values[state] = found.get_value(state)
    return values


def _model(recipe: Recipe) -> Any:
    if recipe not in _built:
        _built.clear()
        stormpy = import_stormpy()
        if recipe.format == "umb":
            options = stormpy.io.UmbImportOptions()
            options.value_type = stormpy.io.UmbImportValueType.DOUBLE
            _built[recipe] = stormpy.build_model_from_umb(recipe.path, options=options)
        elif recipe.format == "drn":
            _built[recipe] = stormpy.build_model_from_drn[float](recipe.path)
        else:
            _built[recipe] = _from_source(stormpy, recipe)
    return _built[recipe]


def _from_source(stormpy: Any, recipe: Recipe) -> Any:
    program = stormpy.parse_prism_program(
        recipe.path, prism_compatibility=recipe.has_rates, simplify=False
    )
    program, _ = stormpy.instantiate_constants(program, recipe.constants)
    options = stormpy.BuilderOptions()
    options.set_build_all_labels()
    options.set_build_all_reward_models()
    options.set_build_state_valuations()
    return stormpy.build_model[float if recipe.is_precise else stormpy.Interval](
        program, options=options
    )


@contextmanager
def refusals() -> Iterator[None]:
    """Turn any exception of Storm's into a RefusalError with a short reason."""
    try:
        yield
    except Exception as error:
        reason = re.sub(r"^\w+Exception: ", "", str(error).strip().partition("\n")[0])
        if "graph-preservation" in reason:
            reason = "it does not accept lower bounds of 0"
        elif "The model checker (" in reason:
            reason = _NO_METHOD
        reason = reason.removesuffix(", here:").rstrip(". ")[:_LONGEST_REASON]
        raise RefusalError(reason or type(error).__name__) from None
