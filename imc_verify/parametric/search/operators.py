"""Bounds on one `P`, `R`, `S`, `E` or `A` operator over boxes."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from imc_verify.checking.formulas import Formulas
from imc_verify.checking.posing import Holds
from imc_verify.errors import NotProvenError, UnsupportedError
from imc_verify.language.expression.tree import Constant, LtlPath, Path, Quantified, Query, Type
from imc_verify.logic.parts import structures_of
from imc_verify.numeric.arrays import Mask, Vector
from imc_verify.numeric.forms import Form
from imc_verify.objective.problem import Directions
from imc_verify.parametric.family.boxes import Boxes
from imc_verify.parametric.family.layers import Layers, Probes
from imc_verify.parametric.family.lifting import Lifted
from imc_verify.parametric.search.shapes import is_long_run
from imc_verify.parametric.search.shaping import Shaping, can_shape
from imc_verify.parametric.search.stage import Asked, Setup, Stage
from imc_verify.proof.signs import ZERO
from imc_verify.solve.questions.solved import Solved

Relation = Literal["<", "<=", ">", ">="]


class Bounded(NamedTuple):
    """Bounds by box and state, and the size of what was subtracted to get them."""

    form: Form
    subtracted: float


def probes_for(setup: Setup, axes: int) -> Probes:
    """Return where the first layers are evaluated."""
    is_free = setup.family.graph.kind == "ctmc" or bool(setup.family.is_loose.any())
    return Probes.of(axes, has_players=setup.has_scheduler or is_free)


def can_layer(setup: Setup, query: Query) -> bool:
    """Whether two layers bound a query better than one.

    In the long run only the second layer counts. A bound on a sum of rewards is not affine in them.
    In continuous time the first layer has a self-loop, which `X` would count.
    """
    path, family = query.path, setup.family
    if isinstance(path, Path) and any(family.rewards[name] for name in structures_of(query)):
        return False
    counts_jumps = isinstance(path, LtlPath) or (isinstance(path, Path) and path.operator == "X")
    return not (is_long_run(query) or (family.graph.kind == "ctmc" and counts_jumps))


@dataclass(frozen=True, eq=False)
class Operators:
    """Answers on the models of some boxes."""

    setup: Setup
    boxes: Boxes
    accuracy: float

    def bounds(self, asked: Asked, *, with_planes: bool) -> Bounded:
        """Bound a query from nature's side, and at points from both."""
        node, is_upper, bounded = asked.node, asked.directions[1], None
        assert isinstance(node, Query)
        if with_planes and can_shape(self.setup, node):
            found = self._plain.found(asked, self.accuracy)
            bounded = Bounded(self._shaping.plane(asked, found), found.subtracted)
        is_level = bounded is None or not bounded.form.slopes.any()
        if with_planes and is_level and can_layer(self.setup, node):
            with suppress(UnsupportedError):  # A probe may earn signs that no point earns.
                bounded = self._in_layers(asked)
        if bounded is None:
            found = self._plain.found(asked, self.accuracy)
            span = self._plain.span(asked, found)[..., 0]
            span = span if is_upper else -span
            span = span if self.boxes.are_points else span.side(is_upper=True)
            bounded = Bounded(Form.flat(span, len(self.boxes.axes)), found.subtracted)
        form = bounded.form.unless(self._is_void(asked))
        return bounded._replace(form=form if is_upper else -form)

    def is_signed(self, structure: str) -> bool:
        """Whether some reward may be negative."""
        return self._plain.is_signed(structure)

    def decided(
        self, asked: Asked, relation: Relation, number: Constant, among: Mask
    ) -> Mask | None:
        """Compare a query's lifted value with a number, exactly if need be. None if that fails."""
        node, stage = asked.node, self._plain
        assert isinstance(node, Query)
        node = replace(node, type=Type.BOOL, relation=relation, threshold=number)
        given = _Given(stage.solved(asked))
        formulas = Formulas(given, stage.copies.model, self.accuracy, self.setup.budget)
        with suppress(NotProvenError):
            if not (among & self._is_void(asked)).any():
                holds = formulas.condition(node, stage.needed(asked, among))
                return holds[stage.places(asked)[..., 0]]
        return None

    def has_path(self, asked: Asked) -> tuple[Mask, Mask]:
        """Return where each point has a path for `E` or against `A`, and where some point may."""
        stage = self._plain
        signs = stage.solved(asked).signs(stage.needed(asked), self.setup.budget)
        assert signs is not None
        is_found, is_void = signs[stage.places(asked)[..., 0]] > ZERO, self._is_void(asked)
        return is_found & self._lifted.keeps_edges()[:, None] & ~is_void, is_found | is_void

    def estimates(self, asked: Asked) -> Vector:
        """Return the values in the first box, in every state of the family."""
        return self._plain.found(asked, self.accuracy).values.estimate[: len(self.setup.origin)]

    def _in_layers(self, asked: Asked) -> Bounded:
        """Bound the query from above, or its negation if the lower bound is wanted."""
        (scheduler, is_upper), stage = asked.directions, self._layered
        found, is_first = (
            stage.found(asked, self.accuracy),
            np.arange(stage.depth) < stage.depth - 1,
        )
        values = stage.span(asked, found).unless(stage.may_miss(asked) & is_first)
        form = self._layers.plane(
            values if is_upper else -values,
            has_ally=self.setup.has_scheduler and scheduler == is_upper,
            has_opponent=self.setup.has_scheduler and scheduler != is_upper,
        )
        return Bounded(form, found.subtracted)

    def _is_void(self, asked: Asked) -> Mask:
        """By box and state. What a missed target is worth depends on which signs can be earned."""
        structures, lifted = structures_of(asked.node), self._lifted
        is_void = lifted.is_void(structures)[:, None]
        if not self.boxes.are_points and (may_miss := self._plain.may_miss(asked)[..., 0]).any():
            is_steady = lifted.keeps_edges() & lifted.keeps_signs(*structures)
            is_void = is_void | (may_miss & ~is_steady[:, None])
        return np.broadcast_to(is_void, (len(self.boxes), len(asked.states)))

    @cached_property
    def _lifted(self) -> Lifted:
        return Lifted(self.setup.family, self.boxes)

    @cached_property
    def _plain(self) -> Stage:
        return Stage(self.setup, self._lifted.copies)

    @cached_property
    def _shaping(self) -> Shaping:
        return Shaping(self._plain, self._lifted, self.accuracy)

    @cached_property
    def _layers(self) -> Layers:
        return Layers(self._lifted, probes_for(self.setup, len(self.boxes.axes)))

    @cached_property
    def _layered(self) -> Stage:
        return Stage(self.setup, self._layers.copies, self._layers.depth)


@dataclass(frozen=True)
class _Given:
    """Gives `Formulas` an answer that is there already."""

    answer: Solved
    has_scheduler: bool = False
    policy: None = None

    def solved(self, node: Query | Quantified, holds: Holds, directions: Directions) -> Solved:
        return self.answer
