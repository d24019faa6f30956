"""An LTL formula in Storm's syntax, so that Storm translates it with its own tools."""

from __future__ import annotations

from imc_verify.language.expression.tree import Expression, LtlPath, Operation, Path, Temporal
from imc_verify.storm.engine import ATOM, RefusalError

_LONGEST = 20_000
"""Characters of a formula. Step bounds are written out, and Storm recurses along them."""
_MOST_STEPS = 100


def storm_text(path: LtlPath) -> str:
    """Return a path with a label for each of its atoms."""
    labels = [f'"{ATOM}{number}"' for number in range(len(path.atoms))]
    known: dict[Expression, str] = dict(zip(path.atoms, labels, strict=True))

    def text(node: Expression) -> str:
        if node not in known:
            if isinstance(node, Temporal):
                left = "" if node.path.left is None else text(node.path.left)
                known[node] = _temporal(node.path, left, text(node.path.right))
            else:
                assert isinstance(node, Operation)
                known[node] = _connective(node.operator, list(map(text, node.operands)))
        if len(known[node]) > _LONGEST:
            raise RefusalError("the formula is too long once it is written in Storm's operators")
        return known[node]

    assert isinstance(path.formula, Expression)
    return text(path.formula)


def _connective(operator: str, parts: list[str]) -> str:
    first, last = parts[0], parts[-1]
    if operator == "?":
        for place in range(len(parts) - 3, -1, -2):
            last = f"(({parts[place]} & {parts[place + 1]}) | ((!{parts[place]}) & {last}))"
        return last
    return {
        "!": f"(!{first})",
        "&": f"({' & '.join(parts)})",
        "|": f"({' | '.join(parts)})",
        "=>": f"((!{first}) | {last})",
        "=": f"(({first} & {last}) | ((!{first}) & (!{last})))",
        "!=": f"(({first} & (!{last})) | ((!{first}) & {last}))",
    }[operator]


def _temporal(path: Path, left: str, right: str) -> str:
    if path.operator == "X":
        return f"(X {right})"
    if path.operator == "U":
        return _until(path, left, right)
    if path.operator == "R":
        return f"(!{_until(path, f'(!{left})', f'(!{right})')})"
    return f"(!{_until(path, f'({left} & (!{right}))', f'((!{left}) & (!{right}))')})"


def _until(path: Path, left: str, right: str) -> str:
    if max(path.first, path.last or 0) > _MOST_STEPS:
        raise RefusalError(f"a step bound in LTL is written out only up to {_MOST_STEPS} steps")
    if path.last is not None and path.last < path.first:
        return f"({right} & (!{right}))"
    text = f"({left} U {right})" if path.last is None else right
    for _ in range(path.first, path.last or 0):
        text = f"({right} | ({left} & (X {text})))"
    for _ in range(path.first):
        text = f"({left} & (X {text}))"
    return text
