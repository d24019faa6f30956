"""`imc-verify export`."""

from __future__ import annotations

import warnings
from argparse import Namespace

from imc_verify import formats
from imc_verify.cli.inputs import check_destinations, classes_of, single_model
from imc_verify.errors import InputError, ModelWarning
from imc_verify.output.terminal import Terminal
from imc_verify.runs.failures import Status
from imc_verify.runs.summary import summarise
from imc_verify.support.text import plain


def run(options: Namespace, terminal: Terminal) -> Status:
    """Write the model in the format that the output's extension names."""
    check_destinations([options.output], filter(None, [options.model, options.policy]))
    extension = formats.output_format(options.output)
    if options.target is not None and extension not in formats.DRAWINGS:
        raise InputError("--target colours a picture, so the output must be a .dot file")
    model, setting = single_model(options, terminal)
    if options.policy is not None:
        from imc_verify.checking.strategies.induced import under

        model, messages = under(model, options.policy, setting)
        for message in messages:
            terminal.warn(message)
    colours = None
    if options.target is not None:
        classes = classes_of(model, options.target)
        colours = {name: getattr(classes, name) for name in ("target", "lower_zero", "upper_zero")}
    with warnings.catch_warnings(action="always", category=ModelWarning):
        warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
        written = formats.write(
            model,
            options.output,
            classes=colours,
            numbers=options.numbers,
            for_prism=True,
            to_keep=True,
        )
    terminal.print(summarise(model).heading(options.model, setting))
    terminal.print(plain(f"wrote {', '.join(map(str, written))}"))
    return Status.ANSWERED
