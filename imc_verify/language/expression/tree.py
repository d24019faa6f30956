"""Resolved, typed expressions, of models and of properties.

Constants and formulas are already substituted and constant parts folded. Nodes compare by
identity, and a formula's tree is shared between its uses.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import Literal, TypeAlias

from imc_verify.errors import Location
from imc_verify.numeric.exact import Rational

Value: TypeAlias = "bool | int | Rational"


class Type(Enum):
    """PRISM's types. A `double` is held as a rational."""

    BOOL = "bool"
    INT = "int"
    DOUBLE = "double"


@dataclass(frozen=True, eq=False)
class Source:
    """A text and the name of its file."""

    name: str
    text: str = field(repr=False)

    def locate(self, offset: int) -> Location:
        """Turn an offset into the text into a line and column."""
        start = self.text.rfind("\n", 0, offset) + 1
        end = self.text.find("\n", offset)
        line = self.text[start : end if end >= 0 else len(self.text)]
        return Location(self.name, self.text.count("\n", 0, start) + 1, offset - start + 1, line)


@dataclass(frozen=True, eq=False, slots=True)
class Expression:
    """The base of all nodes."""

    type: Type
    source: Source
    offset: int

    @property
    def location(self) -> Location:
        """Where the expression is written."""
        return self.source.locate(self.offset)


@dataclass(frozen=True, eq=False, slots=True)
class Constant(Expression):
    """A finite value. `irrational` says where it was rounded to 256 bits, if it was."""

    value: Value
    irrational: Location | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Variable(Expression):
    """A state variable; `index` is its position among the model's variables."""

    name: str
    index: int


@dataclass(frozen=True, eq=False, slots=True)
class Parameter(Expression):
    """A constant that is known only within a range; `index` is its position among those."""

    name: str
    index: int


@dataclass(frozen=True, eq=False, slots=True)
class Compound(Expression):
    """The base of nodes with operands, which know how large they are."""

    depth: int = field(default=1, kw_only=True, repr=False)
    size: int = field(default=1, kw_only=True, repr=False)
    """The number of operators, counting a shared tree at each of its uses."""


@dataclass(frozen=True, eq=False, slots=True)
class Operation(Compound):
    """An operator or built-in function.

    `&`, `|`, `+`, `*`, `min` and `max` take any number of operands, so that long chains stay
    flat: in a chain, `a - b` is `+(a, neg(b))` and `a / b` is `*(a, inv(b))`. `?` takes
    condition, value, condition, value, …, and a last value. `!`, `neg`, `inv`, `floor`, `ceil`,
    `round` and `exp` take one operand; `=>`, `=`, `!=`, `<`, `<=`, `>`, `>=`, `pow`, `mod` and
    `log` take two. `<=>` is `=`. `&`, `|`, `=>` and `?` evaluate only what they need, in order.
    `whole` is never written: it turns a double into an integer, and fails on a fraction.
    """

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Label(Expression):
    """A label of the model, `init` and `deadlock` included. Only in properties."""

    name: str


@dataclass(frozen=True)
class RewardBound:
    """A bound on the reward that a path earns before it meets its target.

    `[a,b]` and `=a` are each stored as a lower and then an upper bound.
    """

    structure: str
    relation: Literal["<", "<=", ">", ">="]
    value: Rational

    @property
    def is_upper(self) -> bool:
        """Whether the reward must stay below the value."""
        return self.relation in ("<", "<=")


@dataclass(frozen=True)
class Path:
    """A path formula, which counts the steps from `first` to `last` (None: no end).

    `F b` is `true U b` and `G b` is `false R b`. `X` has no `left`. The range of steps is the
    intersection of the written step bounds. An empty one, such as `<0`, runs from 0 to -1. In
    continuous time, both are times, which are rationals.
    """

    operator: Literal["X", "U", "W", "R"]
    left: Expression | None
    right: Expression
    first: int = 0
    last: int | None = None
    reward_bounds: tuple[RewardBound, ...] = ()
    """In written order, and only on `U`. One position must satisfy `right` and all the bounds."""


@dataclass(frozen=True)
class SteadyState:
    """The long-run share of the steps at which `operand` holds: `S [ operand ]`."""

    operand: Expression


@dataclass(frozen=True)
class RewardPath:
    """`F target`, `C<=steps`, `C` (no steps), `I=steps` or `S`, for a key of `Model.rewards`."""

    structure: str
    operator: Literal["F", "C", "I", "S"]
    target: Expression | None = None
    steps: int | None = None
    discount: Rational | None = None
    """For `C`: a factor below 1 on each later step's reward. In continuous time it is a positive
    rate instead, and `steps` is a time."""
    irrational: Location | None = None
    """Where the discount was rounded, if it was."""


@dataclass(frozen=True, eq=False, slots=True)
class Temporal(Compound):
    """A temporal operator in an LTL formula. Its operands may contain others."""

    path: Path


@dataclass(frozen=True, eq=False)
class LtlPath:
    """A path formula that needs an automaton. In `R`, it has a reward structure and is co-safe."""

    formula: object
    """An expression with `Temporal` nodes, or an automaton from a HOA file."""
    atoms: tuple[Expression, ...]
    """The largest state formulas in the expression, or the automaton's propositions."""
    structure: str | None = None


@dataclass(frozen=True, eq=False)
class Conditional:
    """`event || given`: the probability of one LTL formula among the paths that satisfy another."""

    event: Expression
    given: Expression
    atoms: tuple[Expression, ...]
    """The largest state formulas in both."""
    is_possible: Expression
    """`Pmax>0 [ given ]`."""


AnyPath: TypeAlias = Path | RewardPath | LtlPath | SteadyState | Conditional


@dataclass(frozen=True, eq=False, slots=True)
class Quantified(Compound):
    """`E [ path ]`, or `A [ path ]`."""

    exists: bool
    path: LtlPath


@dataclass(frozen=True, eq=False, slots=True)
class Query(Compound):
    """A `P`, `R` or `S` operator: a number with `=?`, a Boolean with a threshold."""

    path: AnyPath
    directions: tuple[Literal["min", "max"], ...]
    """As written: none, one, or the scheduler's and then nature's."""
    relation: Literal["<", "<=", ">", ">="] | None = None
    threshold: Constant | None = None

    @property
    def is_probability(self) -> bool:
        """Whether this is a `P` or `S` operator."""
        path = self.path
        is_ltl = isinstance(path, LtlPath) and path.structure is None
        return is_ltl or isinstance(path, Path | SteadyState | Conditional)


@dataclass(frozen=True, eq=False, slots=True)
class Quantile(Compound):
    """The least bound under which a threshold holds, or the greatest."""

    query: Query
    """The threshold over a `Path` that lacks this bound."""
    relation: Literal["<", "<=", ">", ">="]
    structure: str | None
    """What the bound is on; None for steps or time."""
    is_greatest: bool


@dataclass(frozen=True, eq=False, slots=True)
class TradeOff(Compound):
    """`multi(…)`: up to two queries with `=?`, and thresholds, for one policy together."""

    objectives: tuple[Query, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Filter(Compound):
    """`filter(operator, operand, states)`.

    The operator is min, max, avg, sum, count, forall, exists, state, first, range, argmin,
    argmax, print or printall.
    """

    operator: str
    operand: Expression
    states: Expression | None
