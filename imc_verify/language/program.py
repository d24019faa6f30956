"""A resolved PRISM model, and resolved properties."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from imc_verify.errors import InputError, Location
from imc_verify.language.expression.tree import Expression, Source, Type, Value


@dataclass(frozen=True)
class Declaration:
    """A variable. A Boolean ranges over 0 and 1; a plain `int` over 32 bits."""

    name: str
    type: Type
    low: int
    high: int
    initial: int


@dataclass(frozen=True, eq=False, slots=True)
class Update:
    """One branch of a command. A precise probability is both `lower` and `upper`."""

    lower: Expression
    upper: Expression
    assignments: tuple[tuple[int, Expression], ...]
    """The index of a variable, and its new value."""


@dataclass(frozen=True, eq=False, slots=True)
class Command:
    """A guarded command."""

    guard: Expression
    updates: tuple[Update, ...]
    source: Source
    offset: int
    module: str
    action: str
    """As its module calls it, before any hiding or renaming in `system … endsystem`."""

    @property
    def location(self) -> Location:
        """Where the command is written."""
        return self.source.locate(self.offset)


@dataclass(frozen=True, eq=False)
class Synchronisation:
    """One way for the modules to move: every participant takes one of its enabled commands.

    Renaming, hiding and `system … endsystem` are already applied. `action` may be empty.
    """

    action: str
    participants: tuple[tuple[Command, ...], ...]


@dataclass(frozen=True, eq=False)
class RewardItem:
    """A line of a reward structure. `action` is None for a state reward and empty for `[]`."""

    action: str | None
    guard: Expression
    amount: Expression
    upper: Expression | None = None
    """If the reward is an interval, its upper end. `amount` is then the lower."""


@dataclass(frozen=True)
class Scope:
    """The names that a model offers to properties."""

    names: Mapping[str, Expression]
    """Variables, constants and formulas."""
    labels: tuple[str, ...]
    rewards: tuple[str, ...]
    lacking: Mapping[str, Mapping[str, Location]] = field(default_factory=dict)
    """Constants and formulas without a value, each with the undefined constants that it needs."""
    hint: str = ""
    """Ends the message about an unknown name that resembles no known one."""
    rewards_are_ordered: bool = True
    """Whether a reward structure can be chosen by its position."""
    state_names: Sequence[Hashable] = ()
    """By the value of the variable `s`."""
    failed: Mapping[str, InputError] = field(default_factory=dict)
    """Names that stand for something wrong or unsupported."""
    is_continuous: bool = False
    """Whether bounds on paths are times, or else steps."""


NO_MODEL = Scope({}, (), ())
"""Enough to tell the properties of a file apart, with their names and comments."""


@dataclass(frozen=True, eq=False)
class Program:
    """A model with every constant given a value, except for any parameters."""

    kind: Literal["dtmc", "mdp", "ctmc"]
    source: Source
    variables: tuple[Declaration, ...]
    synchronisations: tuple[Synchronisation, ...]
    initial: Expression | None
    """The condition of `init … endinit`; None if the variables give the one initial state."""
    labels: Mapping[str, Expression]
    rewards: Mapping[str, tuple[RewardItem, ...]]
    """Keyed as `Model.rewards` is."""
    scope: Scope
    given: Mapping[str, Value]
    """The values given for undefined constants."""
    warnings: tuple[str, ...] = ()

    def commands(self) -> list[Command]:
        """Return each command once."""
        groups = (group for joint in self.synchronisations for group in joint.participants)
        return list(dict.fromkeys(command for group in groups for command in group))


@dataclass(frozen=True, eq=False)
class Property:
    """One property: its resolved `expression`, or the `error` that says why there is none."""

    text: str
    name: str | None
    location: Location
    expression: Expression | None
    error: InputError | None = None
    comment: str = ""
    """The comment lines directly above it."""
    given: Mapping[str, Value] = field(default_factory=dict)
    """The values given for undefined constants of its file."""
    then: Property | None = None
    """The query that decides among its optimal policies, if one is asked for."""
