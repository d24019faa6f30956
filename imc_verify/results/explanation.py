"""The paths behind an answer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from imc_verify.support.text import counted, plain

_FIRST_SHOWN, _LAST_SHOWN = 15, 10
"""Of the steps of a long path: what is shown against the screen that it fills."""

Values = Mapping[str, int | bool | str]


@dataclass(frozen=True)
class Step:
    """One transition."""

    action: str
    state: int
    """The number of the state that it enters."""
    changes: Values
    """The variables that change, or else the name of that state under the key `state`."""
    probability: float | None
    """What nature gives it in the witness. None for `E` and `A`."""


@dataclass(frozen=True)
class Trace:
    """The first steps of paths, which settle the matter."""

    steps: tuple[Step, ...]
    probability: float | None
    """The product of those of the steps, in doubles."""
    reward: float | None = None
    """For an `R` query, what these steps earn."""
    loop: int | None = None
    """If the last steps repeat for ever, the position of the first of them."""
    ending: str = ""
    """What happens afterwards, if that matters."""


@dataclass(frozen=True)
class Explanation:
    """Some paths from one initial state, the likeliest first. `print` shows them."""

    about: str
    """What the paths have in common."""
    start: Values
    paths: tuple[Trace, ...]

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def lines(self) -> Iterator[str]:
        """Yield the paths for a terminal."""
        yield f"{self.about}, from {_text(self.start)}:"
        for number, path in enumerate(self.paths, 1):
            facts = [counted(len(path.steps), "step")]
            if path.probability is not None:
                size = f"about {path.probability:.4g}" if path.probability else "below 1e-300"
                facts.append(f"probability {size}")
            if path.reward is not None:
                facts.append(f"reward {path.reward:.7g}")
            yield f"{number}. {', '.join(facts)}"
            yield from (f"     {line}" for line in _steps(path))
            if path.ending:
                yield f"     {path.ending}"


def _text(values: Values) -> str:
    texts = {name: str(v).lower() if isinstance(v, bool) else v for name, v in values.items()}
    return plain(", ".join(f"{name}={value}" for name, value in texts.items()))


def _steps(path: Trace) -> Iterator[str]:
    count = len(path.steps)
    shown = {*range(_FIRST_SHOWN), *range(count - _LAST_SHOWN, count), path.loop}
    rows = {
        at: (f"[{plain(step.action)}]", _text(step.changes) or "no change", step.probability)
        for at, step in enumerate(path.steps)
        if at in shown or count <= _FIRST_SHOWN + _LAST_SHOWN + 1
    }
    widths = [max((len(str(row[column])) for row in rows.values()), default=0) for column in (0, 1)]
    expected = 0
    for at, (action, changes, probability) in rows.items():
        if at > expected:
            yield f"... {counted(at - expected, 'more step')}"
        if at == path.loop:
            yield "and from here on, again and again:"
        chance = "" if probability is None else f"{probability:.4g}"
        yield f"{action.ljust(widths[0])}  {changes.ljust(widths[1])}  {chance}".rstrip()
        expected = at + 1
