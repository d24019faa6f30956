"""The operators that are made of queries: `quantile` and `multi`."""

from __future__ import annotations

from collections.abc import Callable

from lark import Tree

from imc_verify.errors.refusals import Refusal
from imc_verify.language.expression.operations import BOOL, DOUBLE, measure
from imc_verify.language.expression.tree import Expression, Path, Quantile, Query, TradeOff
from imc_verify.language.syntax.parsing import Node, edge, is_a, subtrees
from imc_verify.language.syntax.tokens import Tokens
from imc_verify.logic.paths import TEMPORAL, parts_of_bound, unwrapped

MOST_OBJECTIVES = 8
"""The automaton that follows the targets of all has up to 3 to this power states."""

Resolve = Callable[[Node], Expression]


def quantile(
    tokens: Tokens,
    tree: Node,
    resolve: Resolve,
    structure: Callable[[Node], str],
    is_continuous: bool,
) -> Quantile:
    """Read `quantile(k, P>0.9 [ F<=k a ])`, perhaps with `min k` or `max k`."""
    words, asked = tree.children[2:-3], tree.children[-2]
    if "," in words:
        raise Refusal.QUANTILE_SEVERAL.error(tokens.locate(edge(words[words.index(",") + 1])))
    if len(words) > 1 and tokens.words[edge(words[0])] not in ("min", "max"):
        raise tokens.error("expected min, max or the name of the bound", edge(words[0]))
    name, is_greatest = tokens.words[edge(words[-1])], tokens.words[edge(words[0])] == "max"
    bound, unbounded = _without_unknown(tokens, asked, name)
    query = resolve(unbounded)
    if not (isinstance(query, Query) and isinstance(path := query.path, Path) and query.relation):
        raise Refusal.QUANTILE_QUERY.error(tokens.locate(edge(asked)))
    relation, place = parts_of_bound(bound)[0].value, tokens.locate(edge(bound))
    counted = structure(bound) if is_a(bound, "reward_bound") else None
    if is_continuous and (counted or tokens.words[edge(bound)] == "steps"):
        raise Refusal.CONTINUOUS_COUNTED_BOUND.error(place)
    if counted and path.operator != "U":
        raise Refusal.REWARD_BOUND_OPERATOR.error(place)
    rises = (path.operator == "U") == (relation[0] == "<")
    if is_greatest == (rises == (query.relation[0] == ">")):
        wanted, change = ("min", "becomes") if is_greatest else ("max", "ceases to be")
        cause = f"this {change} true as {name} grows, so write quantile({wanted} {name}, …)"
        raise tokens.error(cause, edge(words[0]))
    if counted and is_greatest == (relation in ("<=", ">")):
        other = relation[0] + "=" * (len(relation) == 1)
        end = "greatest" if is_greatest else "least"
        raise tokens.error(f"no {name} is {end} here; write {other}{name}", edge(bound))
    where = tokens.source, tokens.offsets[edge(tree)]
    depth, size = measure([query], *where)
    return Quantile(DOUBLE, *where, query, relation, counted, is_greatest, depth=depth, size=size)


def _without_unknown(tokens: Tokens, query: Node, name: str) -> tuple[Node, Node]:
    """Return the one bound that has the name for its value, and the query without that bound."""
    if not is_a(query, "query"):
        raise Refusal.QUANTILE_QUERY.error(tokens.locate(edge(query)))
    at = query.children.index("[") + 1
    path, is_negated = unwrapped(query.children[at])
    if is_negated or not is_a(path, *TEMPORAL) or path.children[0] == "X":
        raise Refusal.QUANTILE_QUERY.error(tokens.locate(edge(query)))
    uses = [i for i in range(edge(query), edge(query, -1)) if tokens.words[i] == name]
    for bound in subtrees(path, "bound", "reward_bound"):
        relation, value = parts_of_bound(bound)[:2]
        if relation not in ("=", "[") and value == "NAME" and uses == [edge(value)]:
            rest = Tree(path.data, [child for child in path.children if child is not bound])
            children = [*query.children[:at], rest, *query.children[at + 1 :]]
            return bound, Tree(query.data, children)
    cause = f"{name} must occur once, as the whole of a bound such as F<={name}"
    raise tokens.error(cause, uses[-1] if uses else edge(path))


def trade_off(tokens: Tokens, tree: Node, resolve: Resolve) -> TradeOff:
    """Read `multi(Pmax=? [ … ], P<=0.1 [ … ], …)`."""
    objectives = []
    for part in tree.children[2::2]:
        if not isinstance(query := resolve(part), Query):
            cause = "expected a P or R query, with =? or a threshold"
            raise tokens.error(cause, edge(part))
        objectives.append(query)
    if len(objectives) > MOST_OBJECTIVES:
        raise tokens.error(f"multi takes up to {MOST_OBJECTIVES} objectives", edge(tree))
    if len(numbers := [each for each in objectives if not each.relation]) > 2:
        raise Refusal.TRADE_OFF_FRONT.error(numbers[2].location)
    where = tokens.source, tokens.offsets[edge(tree)]
    depth, size = measure(objectives, *where)
    return TradeOff(DOUBLE if numbers else BOOL, *where, tuple(objectives), depth=depth, size=size)
