"""Find regression tests, laid out as PRISM lays out its own."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path

from imc_verify.errors import InputError, Location
from imc_verify.support.text import read_text

_PROPERTY_FILES = (".props", ".pctl", ".csl")
_PROGRAMS = (".prism", ".pm", ".nm", ".sm")
_MODELS = (*_PROGRAMS, ".drn", ".tra", ".pexp", ".umb", ".bmdp")
# PRISM's other switches choose an engine or an export, and leave the expected values as they are.
_OTHER_MEANINGS = ("-param", "-sim", "-import", "-dtmc", "-ctmc", "-mdp", "-nofixdl")


@dataclass(frozen=True)
class Suite:
    """A property file, and the model that it is about, if one was found."""

    properties: Path
    model: Path | None


@dataclass(frozen=True)
class Run:
    """What one line of an `.args` file asks for."""

    constants: tuple[str, ...]
    selection: tuple[str, ...]
    """Names or numbers of the properties to check; all if empty."""
    unsupported: str | None
    """A switch that changes what the expected values mean."""
    is_fair: bool = False


def find_suites(paths: Iterable[str]) -> list[Suite]:
    """Return the suites in some folders, or those of some model or property files."""
    suites: list[Suite] = []
    for name in paths:
        path = Path(name)
        if path.is_dir():
            for folder, children, _ in os.walk(path):
                children[:] = sorted(child for child in children if not child.startswith("."))
                suites += _suites_in(Path(folder))
        elif path.exists():
            suites += [s for s in _suites_in(path.parent) if path in (s.model, s.properties)]
        else:
            raise InputError("no such file or folder", Location(name))
    return list(dict.fromkeys(suites))


def runs_of(model: Path, properties: Path) -> list[Run]:
    """Combine each line of the model's `.args` file with each of the property file's."""
    pairs = product(_argument_lines(model), _argument_lines(properties))
    return list(dict.fromkeys(_run([*first, *second]) for first, second in pairs))


def _suites_in(folder: Path) -> Iterator[Suite]:
    files = sorted(path for path in folder.iterdir() if path.is_file())
    models = [path for path in files if path.suffix.lower() in _MODELS]
    for path in files:
        if path.suffix.lower() in _PROPERTY_FILES:
            found = [Suite(path, model) for model in _models_of(path, models)]
            yield from found or [Suite(path, None)]


def _models_of(properties: Path, models: list[Path]) -> list[Path]:
    """Match by the model's whole name, else by its stem, else take the folder's only program."""
    programs = [model for model in models if model.suffix.lower() in _PROGRAMS]
    by_name = [model for model in models if properties.name.startswith(f"{model.name}.")]
    by_stem = [model for model in models if properties.name.startswith(f"{model.stem}.")]
    longest = max((len(model.stem) for model in by_stem), default=0)
    by_stem = [model for model in by_stem if len(model.stem) == longest]
    alone = programs or models
    return by_name[-1:] or by_stem or (alone if len(alone) == 1 else [])


def _argument_lines(file: Path) -> list[list[str]]:
    path = file.with_name(f"{file.name}.args")
    lines = map(str.strip, read_text(path).splitlines() if path.is_file() else ())
    return [line.split() for line in lines if line and not line.startswith("#")] or [[]]


def _run(words: list[str]) -> Run:
    words = [word[1:] if word.startswith("--") else word.strip("'\"") for word in words]
    chosen = (value for switch, value in pairwise(words) if switch in ("-prop", "-property"))
    return Run(
        constants=tuple(value for switch, value in pairwise(words) if switch == "-const"),
        selection=tuple(part for value in chosen for part in value.split(",")),
        unsupported=next((word for word in words if word.startswith(_OTHER_MEANINGS)), None),
        is_fair="-fair" in words,
    )
