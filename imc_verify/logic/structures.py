"""What stands between the braces of `R{…}`: a name, a number, or a weighted sum of names."""

from __future__ import annotations

from dataclasses import dataclass

from gmpy2 import mpq

from imc_verify.errors import Location, suggestion
from imc_verify.language.expression.operations import DOUBLE, INT
from imc_verify.language.expression.resolver import Resolver
from imc_verify.language.program import Scope
from imc_verify.language.syntax.parsing import Node, edge, is_a, subtrees
from imc_verify.language.syntax.terms import term_of
from imc_verify.language.syntax.tokens import Tokens
from imc_verify.model.names import among
from imc_verify.model.weighted import WeightedSum
from imc_verify.numeric.exact import Rational, nearest

_LEAST, _GREATEST = 1e-100, 1e100
"""The range of a weight's size, within which its product with an ordinary reward is a double."""
_NO_SUM = 'expected a weighted sum of reward structures, such as "fuel" + 4*"damage"'


@dataclass(frozen=True)
class StructureReader:
    """Resolves the reward structures among one list of tokens."""

    names: Resolver
    tokens: Tokens
    scope: Scope

    def structure(self, owner: Node) -> str:
        """Return the key of the structure that a query or a bound names, or else of the first."""
        tokens, known = self.tokens, self.scope.rewards
        if not known:
            raise tokens.error("the model has no reward structure", edge(owner))
        for structure in subtrees(owner, "structure"):
            chosen = structure.children[1]
            if chosen == "STRING":
                return self._named(chosen)
            if self._has_name(chosen):
                return self._sum(chosen)
            role = "the number of a reward structure"
            number = int(self.names.constant(term_of(tokens, chosen), 0, INT, role).value)
            if not 1 <= number <= len(known):
                cause = f"there is no reward structure {number}: the model has {len(known)}"
                raise tokens.error(cause, edge(chosen))
            return self._at(number - 1, owner)
        return self._at(0, owner)

    def _named(self, token: Node) -> str:
        name = self.tokens.words[edge(token)][1:-1]
        if (known := among(self.scope.rewards, name)) is None:
            cause = f'unknown reward structure "{name}"{suggestion(name, self.scope.rewards)}'
            raise self.tokens.error(cause, edge(token))
        return known

    def _at(self, position: int, owner: Node) -> str:
        if not self.scope.rewards_are_ordered:
            named = ", ".join(f'R{{"{name}"}}' for name in sorted(self.scope.rewards))
            cause = f"the model's reward structures have no order; name one: {named}"
            raise self.tokens.error(cause, edge(owner))
        return self.scope.rewards[position]

    def _has_name(self, tree: Node) -> bool:
        return "STRING" in self.tokens.kinds[edge(tree) : edge(tree, -1) + 1]

    def _sum(self, whole: Node) -> WeightedSum:
        terms: dict[str, Rational] = {}
        rounded: list[Location] = []
        waiting = [(whole, mpq(1))]
        while waiting:
            tree, weight = waiting.pop()
            if tree == "STRING":
                name = self._named(tree)
                terms[name] = terms.get(name, 0) + weight
            elif is_a(tree, "group", "minus"):
                waiting.append((tree.children[1], -weight if tree.data == "minus" else weight))
            elif is_a(tree, "sum"):
                signed = zip(["+", *tree.children[1::2]], tree.children[::2], strict=True)
                waiting += [(part, weight if by == "+" else -weight) for by, part in signed][::-1]
            elif is_a(tree, "product"):
                part, factor = self._factors(tree, rounded)
                waiting.append((part, weight * factor))
            else:
                raise self.tokens.error(_NO_SUM, edge(tree))
        if not all(w == 0 or _LEAST <= abs(nearest(w)) <= _GREATEST for w in terms.values()):
            cause = f"a weight must be 0, or of a size from {_LEAST:g} to {_GREATEST:g}"
            raise self.tokens.error(cause, edge(whole))
        return WeightedSum.of(terms, next(iter(rounded), None))

    def _factors(self, tree: Node, rounded: list[Location]) -> tuple[Node, Rational]:
        """Return the one factor that has names in it, and the product of the others."""
        named, product = None, mpq(1)
        for by, part in zip(["*", *tree.children[1::2]], tree.children[::2], strict=True):
            if self._has_name(part):
                if named is not None or by == "/":
                    raise self.tokens.error(_NO_SUM, edge(part))
                named = part
                continue
            number = self.names.constant(term_of(self.tokens, part), 0, DOUBLE, "a weight")
            if by == "/" and not number.value:
                raise self.tokens.error("a weight is divided by zero", edge(part))
            product *= 1 / mpq(number.value) if by == "/" else number.value
            rounded += filter(None, [number.irrational])
        if named is None:
            raise self.tokens.error(_NO_SUM, edge(tree))
        return named, product
