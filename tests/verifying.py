"""Give one certificate to both of its checkers."""

import imc_verify
from imc_verify.certificates import standalone


def exit_statuses(model, drn, file):
    """Return those of `verify` on the model, and of the checker alone on its export."""
    alone = standalone.main([str(drn), str(file)])
    try:
        imc_verify.verify(model, file)
    except imc_verify.NotProvenError:
        return 3, alone
    except imc_verify.InputError:
        return 2, alone
    return 0, alone
