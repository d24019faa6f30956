"""Regression suites, for `imc-verify test` and for pytest: from files to cases to outcomes."""
