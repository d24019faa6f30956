"""`imc-verify verify`."""

from __future__ import annotations

import json
from argparse import Namespace
from decimal import ROUND_CEILING, ROUND_FLOOR

from imc_verify.certificates.queries import number_text
from imc_verify.certificates.verifying import Certificate, Verified
from imc_verify.certificates.writing import decimal_text
from imc_verify.cli.inputs import single_model
from imc_verify.errors import NotProvenError
from imc_verify.output.terminal import BOLD, GREEN, Terminal
from imc_verify.runs.constants import Setting, describe, typed
from imc_verify.runs.failures import Status
from imc_verify.runs.summary import summarise
from imc_verify.support.text import plain


def run(options: Namespace, terminal: Terminal) -> Status:
    """Check each claim of a certificate, and print what it establishes."""
    certificate = Certificate.read(options.certificate)
    # The constants of `check` may be given again, also those that only its properties had.
    model, setting = single_model(options, terminal, spare=certificate.constants)
    others = _other_constants(certificate, setting)
    hint = f"; it was made with {describe(others)}" if others else ""
    if others.keys() - model.constants.keys():
        raise NotProvenError(f"the certificate is for other constants{hint}", certificate.location)
    if not options.json:
        terminal.print(summarise(model).heading(options.model, setting))
    try:
        for claim in certificate.verify(model, options.time_limit):
            terminal.print(_as_json(claim) if options.json else _as_text(claim, terminal))
    except NotProvenError as error:
        raise NotProvenError(error.cause + hint, error.location) from None
    if not options.json:
        terminal.print("\n" + terminal.styled("the certificate holds", GREEN))
    return Status.ANSWERED


def _other_constants(certificate: Certificate, setting: Setting) -> Setting:
    """Return the certificate's values where they differ from the given ones."""
    made = certificate.constants
    return {
        name: made[name]
        for name, text in setting.items()
        if name in made and typed(made[name]) != typed(text)
    }


def _as_text(claim: Verified, terminal: Terminal) -> str:
    low, high = claim.bounds
    if low == high:
        where = f"is exactly {number_text(low)}"
    else:
        where = f"lies in [{decimal_text(low, ROUND_FLOOR)}, {decimal_text(high, ROUND_CEILING)}]"
    value = f"the {claim.end} value" if claim.end else "the value"
    verdict = "" if claim.verdict is None else terminal.styled(json.dumps(claim.verdict), BOLD)
    lines = [f"{verdict}{': ' if verdict else ''}{value} {where}", *claim.notes]
    return "\n  ".join([f"\n{plain(claim.text)}", *lines])


def _as_json(claim: Verified) -> str:
    bounds = list(map(number_text, claim.bounds))
    parts = {"property": claim.text, "end": claim.end, "verdict": claim.verdict, "bounds": bounds}
    more = {"has_policy": claim.has_policy, "notes": claim.notes} if claim.notes else {}
    return json.dumps(parts | more)
