"""Find regression tests, laid out as PRISM lays out its own."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from imc_verify.errors import InputError, Location
from imc_verify.formats import split_name
from imc_verify.runs.loading import is_jani

_PROPERTY_FILES = (".props", ".pctl", ".csl")
_PROGRAMS = (".prism", ".pm", ".nm", ".sm")
_MODELS = (*_PROGRAMS, ".drn", ".tra", ".pexp", ".umb", ".bmdp")
_MISNAMED = re.compile(r"\.(prop|prctl|arg|(props|pctl|csl|args)\.txt)$", re.IGNORECASE)


@dataclass(frozen=True)
class Suite:
    """A property file, and the models that it is about."""

    path: Path
    """For a JANI model that has no property file, the one that `--update` would write."""
    models: tuple[Path, ...]
    own: tuple[Path, ...] = ()
    """The JANI models whose own properties are tested with this file."""


@dataclass(frozen=True)
class PassedOver:
    """A file or folder that looks like a part of a suite, and is none."""

    path: Path
    reason: str


def find(paths: Iterable[str]) -> list[Suite | PassedOver]:
    """Return what is in some folders, or what belongs to some model or property files."""
    found: list[Suite | PassedOver] = []
    for name in paths:
        path = Path(name)
        if path.is_dir():
            found += _below(path)
        elif path.exists():
            found += of_file(path) or [PassedOver(path, "it is no model or property file")]
        else:
            raise InputError("no such file or folder", Location(name))
    return list(dict.fromkeys(found))


def in_folder(folder: Path) -> list[Suite | PassedOver]:
    """Pair the files of one folder."""
    entries = sorted(path for path in folder.iterdir() if not path.is_dir())
    # A link that leads nowhere stays, so that it fails. Names with `._` are macOS's metadata.
    files = [p for p in entries if (p.is_file() or not p.exists()) and p.name[:2] != "._"]
    models = [path for path in files if _extension(path) in (*_MODELS, ".jani")]
    pairs = {
        path: _models_of(path, models) for path in files if path.suffix.lower() in _PROPERTY_FILES
    }
    homes: dict[Path, Path] = {}
    for model in filter(is_jani, models):
        usual = model.with_name(f"{model.name}.props")
        homes[model] = next((path for path in pairs if model in pairs[path]), usual)
        pairs.setdefault(homes[model], (model,))
    found: list[Suite | PassedOver] = [
        Suite(path, paired, tuple(model for model in paired if homes.get(model) == path))
        for path, paired in pairs.items()
    ]
    used = {*pairs, *(model for paired in pairs.values() for model in paired)}
    found += [PassedOver(m, "no property file belongs to it") for m in models if m not in used]
    for path in files:
        if path.suffix.lower() == ".args" and (
            path.suffix != ".args" or path.with_suffix("") not in {*used, *models}
        ):
            reason = "its name is not that of a model or property file, followed by .args"
            found.append(PassedOver(path, reason))
        elif _MISNAMED.search(path.name):
            found.append(PassedOver(path, "a suite's files end in .props, .pctl, .csl or .args"))
    return found


def may_be_input(path: Path) -> bool:
    """Whether a suite could read this file, by its name."""
    return _extension(path) in (*_MODELS, *_PROPERTY_FILES, ".jani", ".args", ".csv", ".json")


def _below(root: Path) -> list[Suite | PassedOver]:
    found: list[Suite | PassedOver] = []

    def unreadable(error: OSError) -> None:
        found.append(PassedOver(Path(error.filename), f"cannot read: {error.strerror}"))

    for folder, children, _ in os.walk(root, onerror=unreadable):
        children[:] = sorted(child for child in children if not child.startswith("."))
        found += in_folder(Path(folder))
        links = (path for child in children if (path := Path(folder, child)).is_symlink())
        found += [PassedOver(link, "a link to a folder is not followed") for link in links]
    return found


def of_file(path: Path) -> list[Suite | PassedOver]:
    """Return what belongs to one model or property file."""

    def narrowed() -> Iterator[Suite | PassedOver]:
        for each in in_folder(path.parent):
            if each.path == path:
                yield each
            elif isinstance(each, Suite) and path in each.models:
                yield Suite(each.path, (path,), (path,) * (path in each.own))

    return list(narrowed())


def _models_of(properties: Path, models: list[Path]) -> tuple[Path, ...]:
    """Match by the model's whole name, else by its stem, else take the folder's only program.

    A JANI or compressed file is often a copy of another model, so it comes last by the last two.
    """
    if by_name := [model for model in models if properties.name.startswith(f"{model.name}.")]:
        return (by_name[-1],)
    usual = [model for model in models if model.suffix.lower() in _MODELS]
    programs = [model for model in usual if model.suffix.lower() in _PROGRAMS]
    alone = programs or usual or models
    found = _by_stem(properties, usual) or _by_stem(properties, models)
    return tuple(found or (alone if len(alone) == 1 else []))


def _by_stem(properties: Path, models: list[Path]) -> list[Path]:
    stems = {model: split_name(model.name)[0] for model in models}
    matching = [stem for stem in stems.values() if properties.name.startswith(f"{stem}.")]
    return [model for model in models if stems[model] == max(matching, key=len, default=None)]


def _extension(path: Path) -> str:
    return split_name(path.name)[1]
