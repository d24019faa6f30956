"""Import stormpy, or say how to get it."""

from __future__ import annotations

from typing import Any

from imc_verify.errors import InputError

_ADVICE = 'in a clone of imc-verify, run: pip install ".[storm]"'


def import_stormpy() -> Any:
    """Return the module, or raise InputError."""
    try:
        import stormpy
    except ImportError as error:
        raise InputError(f"this needs stormpy ({error}); {_ADVICE}") from error
    if not hasattr(stormpy, "build_model_from_umb"):
        raise InputError(f"this needs stormpy 2 or later; {_ADVICE}")
    return stormpy
