"""`imc-verify export`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from imc_verify import formats
from imc_verify.cli.failures import Status
from imc_verify.cli.inputs import check_destinations, classes_of, single_model
from imc_verify.cli.summary import summarise
from imc_verify.cli.terminal import Terminal, plain
from imc_verify.errors import InputError, Location

_PICTURES = (".dot", ".gv")
_FORMATS = (".drn", ".tra", ".pexp", ".umb", *_PICTURES)


def run(options: Namespace, terminal: Terminal) -> Status:
    """Write the model in the format that the output's extension names."""
    check_destinations([options.output], [options.model])
    extension = Path(options.output).suffix.lower()
    if extension not in _FORMATS:
        cause = f"cannot tell the format; the extension must be one of {', '.join(_FORMATS)}"
        raise InputError(cause, Location(options.output))
    if options.target is not None and extension not in _PICTURES:
        raise InputError("--target colours a picture, so the output must be a .dot file")
    model, setting = single_model(options, terminal)
    colours = None
    if options.target is not None:
        classes = classes_of(model, options.target)
        colours = {name: getattr(classes, name) for name in ("target", "lower_zero", "upper_zero")}
    written = formats.write(model, options.output, classes=colours)
    terminal.print(summarise(model).heading(options.model, setting))
    terminal.print(plain(f"wrote {', '.join(map(str, written))}"))
    return Status.ANSWERED
