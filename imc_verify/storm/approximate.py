"""Storm's engines in doubles, on the model that Storm builds itself wherever it can."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from imc_verify import formats
from imc_verify.errors import InputError
from imc_verify.language.program import Program
from imc_verify.model.limits import MOST_STATES
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.results.verdicts import Engine
from imc_verify.storm import engine
from imc_verify.storm.engine import Recipe, RefusalError, StormQuery
from imc_verify.storm.matching import DifferentModelsError, match_models
from imc_verify.storm.process import StormProcess
from imc_verify.storm.rates import RateVertices
from imc_verify.support import progress

_MODEL_TYPE = re.compile(
    r'(?<!")\b(i?dtmc|i?mdp|ctmc|probabilistic|nondeterministic|stochastic)\b(?!")'
)


class Approximate:
    """Hands a model over to Storm, and translates between the two numberings of its states."""

    def __init__(self, model: Model, process: StormProcess, vertices: RateVertices | None) -> None:
        """`vertices` are those of a `ctmc`."""
        self._model, self._process, self._vertices = model, process, vertices
        self._is_precise = model.rows.looks_precise()
        self.engine = Engine.FLOATING_POINT if self._is_precise or vertices else Engine.INTERVAL
        self.difference: str | None = None
        """How the model that Storm builds from the source differs from ours, if it does."""
        self.remark: str | None = None
        """Why Storm did not get the source."""
        self._recipe: Recipe | None = None
        self._places, self._state_count = np.arange(model.state_count), model.state_count
        self._shared_rewards: frozenset[str] = frozenset()
        self._explicit: dict[str | None, Recipe] = {}
        if isinstance(model.program, Program) and not model.is_widened:
            try:
                self._hand_over(model.program)
            except DifferentModelsError as difference:
                self.difference = str(difference)
            except (RefusalError, InputError) as reason:
                cause = reason.cause if isinstance(reason, InputError) else str(reason)
                cause = cause.replace(process.path("model.prism"), "the model")
                self.remark = f"Storm got the explored model, as it cannot use the source: {cause}."

    def values(self, question: StormQuery, precision: float | None) -> Vector:
        """Return Storm's value in each of our states."""
        if question.limited:
            raise RefusalError("reward bounds go to its exact engine")
        if question.sources is not None and self.engine is Engine.INTERVAL:
            raise RefusalError("it has no method for conditions on intervals")
        if self._vertices and (question.discount_rate or not self._is_precise):
            return self._vertices.doubles(question, precision)
        recipe = self._recipe
        if recipe is None or self.lacks_rewards(question):
            recipe = self._written(question.structure)
            question = replace(question, structure=question.structure and engine.REWARD)
            return self._process.call(engine.approximate, recipe, question, precision)
        left, right = self._theirs(question.left), self._theirs(question.right)
        atoms = question.atoms and tuple(map(self._theirs, question.atoms))
        sources = question.sources and tuple(self._places[list(question.sources)].tolist())
        question = replace(question, left=left, right=right, atoms=atoms, sources=sources)
        return self._process.call(engine.approximate, recipe, question, precision)[self._places]

    def lacks_rewards(self, question: StormQuery) -> bool:
        """Whether Storm built the source, but not the rewards that this question needs."""
        return self._recipe is not None and question.structure not in (None, *self._shared_rewards)

    def _theirs(self, states: Mask) -> Mask:
        mask = np.zeros(self._state_count, np.bool_)
        mask[self._places] = states
        return mask

    def _hand_over(self, program: Program) -> None:
        progress.report("Storm is building the model")
        (path, given), archive = (
            written_source(program, self._process),
            self._process.path("built.umb"),
        )
        # Intervals that nature has no choice in still need Storm's interval builder.
        has_intervals = not self._is_precise or _writes_intervals(program)
        if has_intervals and self._vertices:
            raise RefusalError("it checks no intervals of rates")
        recipe = Recipe("prism", path, given, not has_intervals, program.kind == "ctmc")
        self._process.start_attempt()
        self._process.call(engine.export, recipe, archive)
        theirs = formats.read(archive, MOST_STATES)
        Path(archive).unlink()
        self._places, self._shared_rewards = match_models(self._model, theirs)
        if theirs.warnings:
            raise RefusalError("it would not rescale the rows that miss a sum of 1")
        self._recipe, self._state_count = recipe, theirs.state_count
        self.engine = Engine.INTERVAL if has_intervals else Engine.FLOATING_POINT

    def _written(self, structure: str | None) -> Recipe:
        """Write the explored model with one reward structure, since another may be faulty."""
        if structure is None and self._explicit:
            return next(reversed(self._explicit.values()))
        if structure not in self._explicit:
            model, path = self._model, self._process.path(f"explored{len(self._explicit)}.umb")
            rewards = {} if structure is None else {engine.REWARD: model.plain_rewards(structure)}
            labels = {name: model.labels[name] for name in ("init", "deadlock")}
            formats.write(replace(model, labels=labels, rewards=rewards, actions=None), path)
            self._explicit[structure] = Recipe("umb", path)
        return self._explicit[structure]


def written_source(program: Program, process: StormProcess) -> tuple[str, str]:
    """Return a file with a program's text, and the values of its constants as Storm takes them."""
    # Storm wants the model's type first, and knows only its plain names.
    text, path = (
        f"{program.kind} {_MODEL_TYPE.sub('', program.source.text)}\n",
        process.path("model.prism"),
    )
    Path(path).write_text(text, encoding="ascii", errors="replace")
    return path, ",".join(f"{name}={str(value).lower()}" for name, value in program.given.items())


def _writes_intervals(program: Program) -> bool:
    updates = (update for command in program.commands() for update in command.updates)
    return any(update.lower is not update.upper for update in updates)
