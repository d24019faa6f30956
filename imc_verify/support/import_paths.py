"""Where a child process looks for modules: where its parent does, but not in the user's folders.

Those are the working folder and the folder of the main script. A file there may be named like a
library that only the child imports, as numba does `coverage`. A child gets them only once it is
sent something that is defined there, such as a policy.
"""

from __future__ import annotations

import os
import pickle
import sys
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

# This package may lie in the user's folder, so the child is told where it is.
_START = """\
import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
home, count, *paths = sys.argv[1:]
sys.path[:] = paths[:int(count)]
spec = PathFinder.find_spec("imc_verify", [home])
sys.modules[spec.name] = module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
from imc_verify.support import import_paths
import_paths.inherit(paths[int(count):])
del sys.argv[1:]
"""

_parents_path: list[str] = []
_withheld: set[str] = set()
"""The entries of the parent's path that this process did not start with."""


def python_command(code: str) -> list[str]:
    """Return the command for a child that runs `code`, and can import what this process can."""
    # Python ignores entries that are not text.
    whole = [entry for entry in sys.path if isinstance(entry, str)]
    libraries = [entry for entry in whole if not _is_users(entry)]
    home = str(Path(__file__).parents[2])
    arguments = [home, str(len(libraries)), *libraries, *whole]
    return [sys.executable, "-P", "-c", _START + code, *arguments]


def inherit(parents_path: list[str]) -> None:
    """Remember, in a child that has just started, where its parent looks for modules."""
    _parents_path[:] = parents_path
    _withheld.update(set(parents_path) - set(sys.path))


class Unpickler(pickle.Unpickler):
    """Reads what the parent sends, and takes on the parent's path if a module needs that."""

    def find_class(self, module: str, name: str) -> Any:
        top, find = module.partition(".")[0], PathFinder.find_spec
        # cloudpickle rebuilds the user's own functions, which import what they like.
        if top == "cloudpickle" or (
            top not in sys.modules and find(top, _parents_path) != find(top, sys.path)
        ):
            sys.path[:] = _parents_path
        return super().find_class(module, name)


def _is_users(entry: str) -> bool:
    """Whether an entry is one of the user's folders, and no libraries are installed in it."""
    with suppress(OSError, ValueError):
        folder = Path(entry).resolve()
        if entry in _withheld or folder in (_script_folder(), Path.cwd()):
            is_standard = folder == Path(os.__file__).resolve().parent
            return not (is_standard or any(folder.glob("*.dist-info")))
    return False


def _script_folder() -> Path | None:
    """Return the folder that Python put on the path for `python FILE` or `python -m MODULE`."""
    main = sys.modules.get("__main__")
    if not isinstance(file := getattr(main, "__file__", None), str):
        return None
    packages = getattr(getattr(main, "__spec__", None), "name", "").count(".")
    return Path(file).resolve().parents[packages]
