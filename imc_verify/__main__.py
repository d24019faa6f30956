"""`python -m imc_verify` is the command `imc-verify`."""

from imc_verify.cli import main

if __name__ == "__main__":
    main()
