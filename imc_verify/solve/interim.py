"""A share of the time goes to bounds for the meantime, if a time limit or a user may want them."""

from __future__ import annotations

from imc_verify.objective.problem import Problem
from imc_verify.proof.bounds import ProvenBounds
from imc_verify.proof.stepwise.approach import Approach
from imc_verify.solve.budget import working_time
from imc_verify.support import progress

SHARE = 0.2
"""More gives better bounds when the time is up, and lets fewer queries finish before."""
_GROWTH = 1.5
"""The ratio of the times between stretches of steps. Each stretch lays the rows out anew."""


class Interim:
    """Takes Bellman steps now and then, in a solve that began at the working time `started`."""

    def __init__(
        self, problem: Problem, sides: tuple[ProvenBounds, ProvenBounds], started: float
    ) -> None:
        self.approach, self._started, self._spent = Approach(problem, sides), started, 0.0

    def catch_up(self) -> float:
        """Use the share of the time so far, and return the seconds until the next stretch."""
        began = working_time()
        owed = SHARE * (began - self._started) - self._spent
        with progress.silenced():
            for is_upper in (False, True) if owed > 0 else ():
                end = began + owed * (1 if is_upper else 0.5)
                self.approach.advance(lambda end=end: working_time() >= end, is_upper=is_upper)  # type: ignore[misc]
        self._spent += working_time() - began
        return (_GROWTH - 1) * (working_time() - self._started)
