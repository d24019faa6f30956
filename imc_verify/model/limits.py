"""How large a model may grow. Light enough for the command line to import for its help."""

from __future__ import annotations

import os
from contextlib import suppress
from numbers import Real

from imc_verify.errors import InputError, option
from imc_verify.support import cgroups

DEFAULT_MAX_STATES = 50_000_000
MOST_STATES = 2**29
"""The table of states has 31 bits for a state's number, and is at most half full."""
MOST_ENTRIES = 2**31 - 1


class TooLargeError(InputError):
    """A model passes a limit on its size, which a part of it might not."""


def memory_size() -> float:
    """Return the bytes of memory of this machine, container or job; infinity if that is unknown."""
    sizes = [float("inf"), cgroups.memory_limit()]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(size for size in sizes if size > 0)


def address_space() -> float:
    """Return the bytes that this process may reserve, as `ulimit -v` sets them, or infinity."""
    try:
        import resource
    except ImportError:
        return float("inf")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if limit == resource.RLIM_INFINITY else limit


def state_limit(max_states: object) -> int:
    """Validate a caller's limit. None, like infinity, leaves only the limit of the tables."""
    if max_states is None:
        return MOST_STATES
    if (
        isinstance(max_states, bool)
        or not isinstance(max_states, Real)
        or not float(max_states) >= 1
    ):
        raise InputError(f"max_states must be a positive number or None, not {max_states!r}")
    return int(min(float(max_states), MOST_STATES))


def beyond_max_states(what: str, max_states: int) -> TooLargeError:
    """Return the error for too many of something, such as `reachable states`."""
    advice = f"raise {option('--max-states')} if that is intended"
    if max_states >= MOST_STATES:
        advice = f"{option('--max-states')} cannot go higher"
    return TooLargeError(f"the model has more than {max_states:,} {what}; {advice}")
