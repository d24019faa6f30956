"""The answer to `multi(…)`: what one policy achieves in each objective, or the Pareto front."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from imc_verify.errors import InputError, require
from imc_verify.numeric.digits import proven, upper_text
from imc_verify.support.text import counted, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each trades what is shown against how well it can be read.
_MOST_ROWS, _MOST_MARKERS = 20, 40
_LITERAL: Any = {"parse_math": False, "usetex": False}


@dataclass(frozen=True, eq=False)
class TradeOff:
    """What can be had together. A front is about the two objectives that have `=?`."""

    objectives: tuple[str, ...]
    """As they are written, thresholds included."""
    maximises: tuple[bool, ...]
    is_asked: tuple[bool, ...]
    """Whether each has `=?`."""
    is_feasible: bool
    """Whether some policy meets all thresholds."""
    guarantees: tuple[float, ...] = ()
    """What the policy that was found is proven to achieve in each objective, or better."""
    inner: NDArray[np.float64] | None = None
    """The corners of a curve, a row each. Some policy guarantees each point on it."""
    outer: NDArray[np.float64] | None = None
    """Those of a curve beyond which no policy gets, in both objectives at once."""
    gap: float | None = None
    """The greatest distance between the curves, as a share of the extent of the front."""

    @property
    def has_no_number(self) -> bool:
        """Whether something is asked with `=?`, and yet the result's `value` is no number."""
        return any(self.is_asked) and (self.inner is not None or not self.is_feasible)

    @property
    def summary(self) -> str:
        """The answer in a few words."""
        if self.inner is not None:
            return f"a Pareto front with {counted(len(self.inner), 'corner')}"
        return f"{'one' if self.is_feasible else 'no'} policy meets all constraints"

    def corners(self) -> list[tuple[str, float, float]]:
        """Return the corners of both curves, each with the name of its curve."""
        curves = ("inner", self.inner), ("outer", self.outer)
        return [(name, x, y) for name, own in curves if own is not None for x, y in own.tolist()]

    def as_json(self) -> dict[str, Any]:
        """Return what `--json` has under `trade_off`."""
        found: dict[str, Any] = {"objectives": self.objectives, "feasible": self.is_feasible}
        if self.inner is not None and self.outer is not None:
            found |= {"inner": self.inner.tolist(), "outer": self.outer.tolist(), "gap": self.gap}
        return found | ({"guarantees": self.guarantees} if self.guarantees else {})

    def lines(self, digits: int) -> Iterator[str]:
        """Yield the answer for a terminal. What is guaranteed is rounded to so many digits."""
        if self.inner is None:
            yield "one policy guarantees, rounded:" if self.guarantees else self.summary
            numbers = [proven(sure, sure, digits) for sure in self.guarantees]
            for text, number in zip(self.objectives, numbers, strict=False):
                yield f"  {number.ljust(max(map(len, numbers)))}  in {plain(text)}"
            return
        names = self._axes
        shown = np.unique(np.linspace(0, len(self.inner) - 1, _MOST_ROWS).round().astype(int))
        rows = [[proven(it, it, digits) for it in own] for own in self.inner[shown].tolist()]
        width = max(len(row[0]) for row in [names, *rows])
        yield from (f"  {first.ljust(width)}  {second}" for first, second in [names, *rows])
        if len(shown) < len(self.inner):
            more = len(self.inner) - len(shown)
            yield f"  ({more:,} more between these; --csv and --json list all)"
        gap = upper_text(self.gap or 0.0, 2)
        yield f"each is guaranteed, and no policy is better by over {gap} of the front's extent"

    def to_pandas(self) -> Any:
        """Return a front as a DataFrame with the column `curve` and one for each objective."""
        require("pandas", None, "to_pandas")
        import pandas

        self._require_front()
        return pandas.DataFrame(self.corners(), columns=["curve", *self._axes])

    def plot(self) -> Figure:
        """Draw a front: its inner and its outer curve. Needs matplotlib."""
        require("matplotlib", "plot", "plot")
        self._require_front()
        return front_figure([self])

    def _require_front(self) -> None:
        if self.inner is None:
            raise InputError(
                f"there is no front, which takes two objectives with =?: {self.summary}"
            )

    @property
    def _axes(self) -> list[str]:
        parts = zip(self.objectives, self.is_asked, strict=True)
        return [plain(text) for text, is_asked in parts if is_asked]


def front_figure(fronts: Sequence[TradeOff]) -> Figure:
    """Draw a panel for each front."""
    from imc_verify.results.figures import Picture

    figure = Picture(figsize=(7, 4.6 * len(fronts)), dpi=130, layout="constrained")
    for axes, front in zip(figure.subplots(len(fronts), squeeze=False)[:, 0], fronts, strict=True):
        _draw(axes, front)
    return figure


def _draw(axes: Axes, front: TradeOff) -> None:
    assert front.inner is not None and front.outer is not None
    marker = "o" if len(front.inner) <= _MOST_MARKERS else ""
    outer = _extended(front)
    between = np.vstack([front.inner, outer[::-1]])
    axes.fill(*between.T, color="C1", alpha=0.18, linewidth=0)
    axes.plot(
        *front.inner.T, color="C0", marker=marker, markersize=4, label="guaranteed by a policy"
    )
    axes.plot(*outer.T, color="C1", linestyle="--", label="no policy is beyond this")
    across, up = (textwrap.fill(name, 60, max_lines=3) for name in front._axes)
    axes.set_xlabel(across, **_LITERAL)
    axes.set_ylabel(up, **_LITERAL)
    limits = [text for text, asks in zip(front.objectives, front.is_asked, strict=True) if not asks]
    title = "Pareto front" + f", subject to {', '.join(limits)}" * bool(limits)
    axes.set_title(textwrap.fill(plain(title), 70, max_lines=3), **_LITERAL)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)


def _extended(front: TradeOff) -> NDArray[np.float64]:
    """Return the outer curve, which goes on along the axes, as far as the inner one reaches."""
    assert front.inner is not None and front.outer is not None
    if not len(front.outer):
        return front.outer
    is_up = [up for up, asks in zip(front.maximises, front.is_asked, strict=True) if asks]
    signs = np.where(is_up, 1, -1)
    worst = (np.vstack([front.inner, front.outer]) * signs).min(axis=0)
    best = (front.outer * signs).max(axis=0)
    first, last = (np.array([[worst[0], best[1]], [best[0], worst[1]]]) * signs)[:: signs[0]]
    return np.vstack([first, front.outer, last])
