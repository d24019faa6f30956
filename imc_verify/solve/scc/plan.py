"""What a pass over the SCCs is told."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from imc_verify.numeric.arrays import Indices, Mask, Vector


class Earlier(NamedTuple):
    """The bounds of a similar problem, which may hold in some SCCs."""

    lower: Vector
    upper: Vector
    has_moves: bool
    """Whether the strategies have its moves. Those are a safer start than the best for its values,
    which may linger where the values are now worse."""


class Plan(NamedTuple):
    """How a pass goes about its work."""

    allowance: float
    """The relative slack that an SCC may add on each side."""
    hint: Vector | None = None
    """Values near the true ones."""
    earlier: Earlier | None = None
    """If those come from another problem."""
    focus: Mask | None = None
    """If given, value iteration may leave loose the states on whose bounds these do not rest."""
    values_did_prove: bool = False
    """Whether value iteration found those, so that it should lead again."""
    values_may_prove: bool = True
    """Whether value iteration may have the last word on an SCC."""
    escalates: bool = False
    """Whether an SCC that doubles cannot prove gets longer numbers."""
    hard: int = -1
    """The first state of an SCC that is known to need them."""
    when_stalled: Callable[[], object] = lambda: None
    """Is called when the turns on an SCC go badly, and may end the pass by raising."""
    offer: Callable[[bool, Indices, Vector], object] = lambda *_: None
    """Is given value iteration's vectors, which may be bounds already. See `Interim.offer`."""
