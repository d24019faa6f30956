"""Path formulas and their step, time and reward bounds, inside `P [ … ]` and `R [ … ]`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from gmpy2 import mpq

from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.arithmetic import fraction_refusal
from imc_verify.language.expression.operations import BOOL, DOUBLE, measure, operation
from imc_verify.language.expression.resolver import Resolver
from imc_verify.language.expression.tree import (
    Conditional,
    Constant,
    Expression,
    LtlPath,
    Path,
    Query,
    RewardBound,
    RewardPath,
    SteadyState,
    Temporal,
)
from imc_verify.language.syntax.parsing import Node, edge, is_a, subtrees
from imc_verify.language.syntax.terms import term_of
from imc_verify.language.syntax.tokens import Tokens
from imc_verify.logic.temporal import automaton_path, is_temporal, ltl_path
from imc_verify.numeric.exact import Rational, nearest, shown

TEMPORAL = ("unary_temporal", "binary_temporal")

_MISPLACED_AVERAGE = "write R=? [ S ] for an average reward, or S=? [ condition ] for a probability"
_LEAST, _GREATEST = 1e-100, 1e100
"""The range of positive times and discount rates. Their product with a rate is then a double."""
_DUALS: dict[str, Literal["U", "R"]] = {"U": "R", "R": "U"}


@dataclass(frozen=True)
class PathReader:
    """Resolves the paths among one list of tokens."""

    names: Resolver
    tokens: Tokens
    structure: Callable[[Node], str]
    """Gives the reward structure that a node names, or else the first."""
    is_continuous: bool

    def path(self, tree: Node) -> Path | LtlPath:
        """Return one temporal operator on state formulas, with a negation moved inside, or LTL."""
        if is_a(tree, "accumulated"):
            raise self.tokens.error("C and I belong in an R query, not in P", edge(tree))
        if is_a(tree, "automaton"):
            return automaton_path(self.names, self.tokens, tree)
        if is_a(tree, "long_run"):
            raise self.tokens.error(_MISPLACED_AVERAGE, edge(tree))
        core, negated = unwrapped(tree)
        if not is_a(core, *TEMPORAL):
            formula = self._state(tree)
            if is_temporal(formula):
                return ltl_path(formula)
            return Path("U", self._truth(True, tree), formula, 0, 0)
        if subtrees(core, "reward_bound") and not negated:
            path = self._temporal(core)
            if not is_temporal(path.left, path.right):
                return path
        node = self._node(core)
        counts_jumps = self.is_continuous and node.path.operator == "X"
        if is_temporal(node.path.left, node.path.right) or counts_jumps:
            node = self._untimed(node)
            return ltl_path(_not(node) if negated else node)
        return _negated(node.path) if negated else node.path

    def conditional(self, tree: Node) -> Conditional:
        """Return `event || given`."""
        event, given = map(self._state, tree.children[::2])
        if not (is_temporal(event) and is_temporal(given)):
            cause = 'a condition joins two paths, as in F a || F b; for "or", write |'
            raise self.tokens.error(cause, edge(tree.children[1]))
        atoms = dict.fromkeys((*ltl_path(event).atoms, *ltl_path(given).atoms))
        place, path = (given.source, given.offset), self.path(tree.children[2])
        is_possible = Query(BOOL, *place, path, ("max",), ">", Constant(DOUBLE, *place, mpq(0)))
        return Conditional(event, given, tuple(atoms), is_possible)

    def steady_state(self, tree: Node) -> SteadyState:
        """Return the operand of `S`."""
        if is_a(tree, "long_run"):
            raise self.tokens.error(_MISPLACED_AVERAGE, edge(tree))
        if is_a(tree, "accumulated", "automaton") or is_temporal(operand := self._state(tree)):
            raise self.tokens.error("S takes a condition on states, not a path", edge(tree))
        return SteadyState(operand)

    def quantified_path(self, tree: Node) -> LtlPath:
        """Return the path of `E` or `A`."""
        if is_a(tree, "accumulated"):
            raise self.tokens.error("C and I belong in an R query", edge(tree))
        if is_a(tree, "long_run"):
            raise self.tokens.error(_MISPLACED_AVERAGE, edge(tree))
        if is_a(tree, "automaton"):
            return automaton_path(self.names, self.tokens, tree)
        return ltl_path(self._state(tree))

    def operator(self, tree: Node) -> Temporal:
        """Return a temporal operator as a part of an LTL formula."""
        return self._untimed(self._node(tree))

    def _untimed(self, node: Temporal) -> Temporal:
        if self.is_continuous and (node.path.first or node.path.last is not None):
            raise Refusal.TIME_BOUND_LTL.error(node.location)
        return node

    def _node(self, tree: Node) -> Temporal:
        path, index = self._temporal(tree), edge(tree.children[is_a(tree, "binary_temporal")])
        if path.reward_bounds:
            raise Refusal.REWARD_BOUND_OPERATOR.error(self.tokens.locate(index))
        source, offset = self.tokens.source, self.tokens.offsets[index]
        depth, size = measure((path.left, path.right), source, offset)
        return Temporal(BOOL, source, offset, path, depth=depth, size=size)

    def reward_path(self, structure: str, tree: Node) -> RewardPath | LtlPath:
        """Return `F target`, `C<=steps`, `C`, `I=steps`, `S`, or a co-safe formula."""
        if is_a(tree, "long_run"):
            return RewardPath(structure, "S")
        if is_a(tree, "accumulated"):
            return self._accumulated(structure, tree)
        if is_a(tree, "automaton"):
            raise Refusal.LTL_REWARD_AUTOMATON.error(self.tokens.locate(edge(tree)))
        core, negated = unwrapped(tree)
        if negated or not is_a(core, "unary_temporal") or core.children[0] != "F":
            return ltl_path(self._state(tree), structure)
        node = self._node(core)
        if is_temporal(node.path.right):
            return ltl_path(self._untimed(node), structure)
        if subtrees(core, "bound", "reward_bound"):
            raise Refusal.REWARD_BOUNDED_F.error(self.tokens.locate(edge(tree)))
        return RewardPath(structure, "F", target=node.path.right)

    def _accumulated(self, structure: str, tree: Node) -> RewardPath:
        letter = tree.children[0].value
        factors = subtrees(tree, "discount")
        if letter.startswith("Cdiscount"):
            letter, factors = "C", [tree]
        form = letter + "".join(parts_of_bound(bound)[0].value for bound in subtrees(tree, "bound"))
        if form not in ("C", "C<=", "C<", "I=") or len(factors) > (letter == "C"):
            raise self.tokens.error("write C, C<=k or I=k; C may have one discount", edge(tree))
        steps, discount = self._steps(tree)[1], self._discount(factors[0]) if factors else None
        steps = None if steps is None else max(steps, 0)
        rounded = self._constant(factors[0].children[2], "").irrational if factors else None
        return RewardPath(structure, letter, steps=steps, discount=discount, irrational=rounded)

    def _discount(self, tree: Node) -> Rational | None:
        """Return the factor or the rate; None if it changes nothing."""
        word, _, amount = tree.children[:3]
        if word.endswith("rate") != self.is_continuous:
            refusal = Refusal.DISCOUNT_FACTOR if self.is_continuous else Refusal.DISCOUNT_RATE
            raise refusal.error(self.tokens.locate(edge(word)))
        if self.is_continuous:
            return self._moderate(amount, "a discount rate") or None
        discount = self._number(amount, "a discount")
        if not 0 <= discount <= 1:
            raise self.tokens.error("a discount must be between 0 and 1", edge(amount))
        return None if discount == 1 else discount

    def _temporal(self, tree: Node) -> Path:
        path = self._step_bounded(tree)
        bounds: list[RewardBound] = []
        for bound in subtrees(tree, "reward_bound"):
            if self.is_continuous:
                raise Refusal.CONTINUOUS_COUNTED_BOUND.error(self.tokens.locate(edge(bound)))
            if path.operator != "U":
                raise Refusal.REWARD_BOUND_OPERATOR.error(self.tokens.locate(edge(bound)))
            bounds += self._reward_bounds(bound)
        return replace(path, reward_bounds=tuple(bounds))

    def _reward_bounds(self, bound: Node) -> list[RewardBound]:
        """Return one bound for an inequality, and a lower and an upper one for `=a` or `[a,b]`."""
        structure, parts = self.structure(bound), parts_of_bound(bound)
        relation = parts[0].value
        limits = [self._number(limit, "a reward bound") for limit in parts[1::2]]
        if relation not in ("=", "["):
            return [RewardBound(structure, relation, limits[0])]
        if limits[-1] < limits[0]:
            raise self.tokens.error("the reward bounds are reversed", edge(bound))
        return [RewardBound(structure, ">=", limits[0]), RewardBound(structure, "<=", limits[-1])]

    def _step_bounded(self, tree: Node) -> Path:
        first, last = self._steps(tree)
        if is_a(tree, "binary_temporal"):
            left, letter = tree.children[:2]
            if self.tokens.words[edge(letter)] != letter.value:
                raise self.tokens.error("expected an operator before this query", edge(letter))
            operands = self._state(left), self._state(tree.children[-1])
            return Path(letter.value, *operands, first, last)
        letter, right = tree.children[0], self._state(tree.children[-1])
        if letter != "X":
            eventually = letter == "F"
            constant = self._truth(eventually, letter)
            return Path("U" if eventually else "R", constant, right, first, last)
        if subtrees(tree, "bound"):
            raise self.tokens.error(f"X takes no {self._unit} bound", edge(letter))
        return Path("X", None, right)

    def _steps(self, tree: Node) -> tuple[int, int | None]:
        """Return the first and last step, or time, that all such bounds of an operator admit."""
        ranges = [self._admitted_steps(bound) for bound in subtrees(tree, "bound")]
        first = max((start for start, _ in ranges), default=0)
        last = min((end for _, end in ranges if end is not None), default=None)
        return (0, -1) if last is not None and last < first else (first, last)

    def _admitted_steps(self, bound: Node) -> tuple[int, int | None]:
        parts = parts_of_bound(bound)
        if self.is_continuous and self.tokens.words[edge(bound)] == "steps":
            raise Refusal.CONTINUOUS_COUNTED_BOUND.error(self.tokens.locate(edge(bound)))
        relation, step = parts[0].value, self._step(parts[1])
        if self.is_continuous and (relation, step) != ("<", 0):
            relation = {"<": "<=", ">": ">="}.get(relation, relation)  # No jump has a given time.
        if relation != "[":
            return step_range(relation, step)
        last = self._step(parts[3])
        if last < step:
            ends = f"{nearest(step):.15g},{nearest(last):.15g}"
            raise self.tokens.error(f"the {self._unit} bounds [{ends}] are reversed", edge(bound))
        return step, last

    def _number(self, tree: Node, role: str) -> Rational:
        return mpq(self._constant(tree, role).value)

    def _constant(self, tree: Node, role: str) -> Constant:
        return self.names.constant(term_of(self.tokens, tree), 0, DOUBLE, role)

    @property
    def _unit(self) -> str:
        return "time" if self.is_continuous else "step"

    def _moderate(self, tree: Node, role: str) -> Rational:
        value = self._number(tree, role)
        if not (value == 0 or _LEAST <= nearest(value) <= _GREATEST):
            allowed = f"0 or from {_LEAST:g} to {_GREATEST:g}"
            cause = f"{role} must be {allowed}, but this is {shown(nearest(value))}"
            raise self.tokens.error(cause, edge(tree))
        return value

    def _step(self, tree: Node) -> Rational:
        if self.is_continuous:
            return self._moderate(tree, "a time bound")
        value = self._number(tree, "a step bound")
        if value.denominator != 1:
            raise self.tokens.error(fraction_refusal("a step bound", value), edge(tree))
        if value < 0:
            cause = f"a step bound must be an integer from 0 up, but this is {value!s:.40}"
            raise self.tokens.error(cause, edge(tree))
        return int(value)

    def _state(self, tree: Node) -> Expression:
        return self.names.typed(term_of(self.tokens, tree), 0, BOOL, "a condition on states")

    def _truth(self, value: bool, tree: Node) -> Constant:
        return Constant(BOOL, self.tokens.source, self.tokens.offsets[edge(tree)], value)


def parts_of_bound(bound: Node) -> list[Node]:
    """Return a bound from its relation or bracket on, without the part that says what it counts."""
    return [
        child
        for child in bound.children
        if child not in ("STEPS", "REW") and not is_a(child, "structure")
    ]


def step_range(relation: str, step: int) -> tuple[int, int | None]:
    """Return the first and the last step that a bound admits."""
    ranges = {"<": (0, step - 1), "<=": (0, step), "=": (step, step)}
    return ranges.get(relation) or (step + (relation == ">"), None)


def unwrapped(tree: Node) -> tuple[Node, bool]:
    """Strip brackets and negations; tell whether the negations are odd in number."""
    negated = False
    while is_a(tree, "group", "negation"):
        negated ^= tree.data == "negation"
        tree = tree.children[1]
    return tree, negated


def _negated(path: Path) -> Path:
    right = _not(path.right)
    if path.left is None:
        return replace(path, right=right)
    if path.operator == "W":
        # `a W b` fails when both become false before `b` has held.
        holds, fails = (
            operation("&", (left, right), right.source, right.offset)
            for left in (path.left, _not(path.left))
        )
        return replace(path, operator="U", left=holds, right=fails)
    return replace(path, operator=_DUALS[path.operator], left=_not(path.left), right=right)


def _not(expression: Expression) -> Expression:
    return operation("!", (expression,), expression.source, expression.offset)
