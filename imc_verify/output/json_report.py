"""Answers as strict JSON, one line each."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.output.fields import exact_text, exact_texts, question
from imc_verify.output.terminal import Terminal
from imc_verify.results.result import Result
from imc_verify.results.robustness import Sensitivity
from imc_verify.results.verdicts import CrossCheck
from imc_verify.runs.listing import Positions, States, blocks
from imc_verify.runs.session import Answer


class JsonReport:
    """Prints the lines of `--json`."""

    def __init__(self, terminal: Terminal, *, all_states: bool, trace: bool) -> None:
        self._terminal, self._all_states, self._trace = terminal, all_states, trace

    def show(self, answer: Answer) -> None:
        """Print one answer."""
        for piece in self._pieces(answer):
            self._terminal.print(piece, end="")

    def _pieces(self, answer: Answer) -> Iterator[str]:
        head = json.dumps(record(answer), allow_nan=False)[:-1]
        result, states = answer.result, answer.states
        if result is None or states is None:
            yield head + "}\n"
            return
        yield head
        if self._all_states:
            yield ', "states": '
            yield from _state_list(states, states.ordered(), result)
        for index, (shown, part) in enumerate(result.printed):
            yield ", " if index else ', "printed": ['
            yield from _state_list(states, states.ordered(shown), part)
        if result.printed:
            yield "]"
        if self._trace:
            order = states.ordered()
            traces = [part.trace for part in result.ends or (result,) if part.trace]
            lists = [[vector[order].tolist() for vector in trace] for trace in traces]
            yield f', "trace": {json.dumps(_strict(lists))}'
        yield "}\n"


def json_list(states: Positions, items: Callable[[Positions], list[str]]) -> Iterator[str]:
    """Yield, in pieces, a list with an item for each state."""
    yield "["
    for index, block in enumerate(blocks(states)):
        yield (", " if index else "") + ", ".join(items(block))
    yield "]"


def record(answer: Answer) -> dict[str, Any]:
    """Return an answer without its states, as a strict JSON object."""
    found, result, summary = question(answer) | {"value": None}, answer.result, answer.summary
    if answer.error is not None:
        found["error"] = str(answer.error)
    if result is not None:
        then = result.then
        optional = {
            "compared": [{"property": part.text} | _number(part) for part in result.compared]
            or None,
            "then": None if then is None else {"property": then.text} | _number(then),
            "trade_off": result.trade_off and result.trade_off.as_json(),
            "explanation": result.explanation and asdict(result.explanation),
            "point": result.point,
            "points": [end.point for end in result.ends or () if end.point] or None,
            "radius": result.radius and asdict(result.radius),
            "sensitivity": result.sensitivity and _ranking(result.sensitivity),
        }
        found |= _number(result)
        found |= {key: value for key, value in optional.items() if value is not None}
    if summary is not None:
        found["size"] = {key: getattr(summary, key) for key in ("states", "choices", "transitions")}
        if summary.unexplored:
            found["unexplored"] = summary.unexplored
    if result is not None:
        found |= {"seconds": round(result.seconds, 6), "iterations": result.iterations}
    if answer.cross_check is not None:
        found["cross_check"] = _cross_check(answer.cross_check)
    return {key: _strict(value) for key, value in found.items()}


def _number(result: Result) -> dict[str, Any]:
    optional = {
        "range": result.range,
        "bounds": result.bounds,
        "exact": exact_text(result),
        "shortfall": result.shortfall,
    }
    return {"value": result.value} | {key: it for key, it in optional.items() if it is not None}


def _ranking(ranking: Sensitivity) -> dict[str, Any]:
    factors = [asdict(each) | {"proven": each.is_proven} for each in ranking.factors]
    return {
        "source": ranking.source,
        "baseline": ranking.baseline,
        "count": ranking.count,
        "factors": factors,
    }


def _cross_check(check: CrossCheck) -> dict[str, Any]:
    is_range = len(check.values) == 2
    return {
        "verdict": check.verdict.value,
        "engine": check.engine and check.engine.value,
        "value": check.values[0] if len(check.values) == 1 else None,
        **({"range": check.values} if is_range else {}),
        "difference": check.difference,
        "detail": check.detail,
    }


def _strict(value: Any) -> Any:
    """Return the value with infinities as strings and NaN as None, since JSON has neither."""
    if isinstance(value, dict):
        return {key: _strict(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(part) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _state_list(states: States, shown: Positions, result: Result) -> Iterator[str]:
    # The ends of a range over initial states alone have one vector between them.
    parts = (result,) if result.values is not None else result.ends
    assert parts is not None
    is_range = len(parts) == 2
    template = '{"state": %s, "value": ' + ('null, "range": [%s, %s]' if is_range else "%s")
    vectors = [part.values for part in parts]
    if parts[0].lower_bounds is not None:
        template += ', "bounds": [%s, %s]'
        vectors += [parts[0].lower_bounds, parts[-1].upper_bounds]
    is_exact = all(part.exact_values for part in parts)
    if is_exact:
        template += ', "exact": ' + ('["%s", "%s"]' if is_range else '"%s"')
    template += "}"

    def items(block: Positions) -> list[str]:
        columns = [json_texts(vector[block]) for vector in vectors if vector is not None]
        columns += [exact_texts(part, block) for part in parts if is_exact]
        return [template % row for row in zip(states.as_json(block), *columns, strict=True)]

    return json_list(shown, items)


def json_texts(values: NDArray[Any]) -> list[str]:
    """Return each value as JSON. Formatting is slow, so each distinct value is formatted once."""
    distinct, places = np.unique(values, return_inverse=True)
    items = distinct.tolist() if np.isfinite(distinct).all() else _strict(distinct.tolist())
    texts: list[str] = np.array(json.dumps(items)[1:-1].split(", "), object)[places].tolist()
    return texts
