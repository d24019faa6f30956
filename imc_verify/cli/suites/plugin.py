"""The pytest plugin. Every pytest loads this file, so the rest loads only with `--imc-verify`."""

from __future__ import annotations

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the plugin's options."""
    add = parser.getgroup("imc-verify").addoption
    add("--imc-verify", action="store_true", help="collect the properties of models as tests")
    about = "options of `imc-verify test`, as in --imc-verify-options='--cross-check --strict'"
    add("--imc-verify-options", metavar="TEXT", help=about)


def pytest_configure(config: pytest.Config) -> None:
    """Start collecting, if that is asked for."""
    text = config.getoption("imc_verify_options")
    if config.getoption("imc_verify") or text is not None:
        from imc_verify.cli.suites.collecting import Collector

        config.pluginmanager.register(Collector(text or ""), "imc-verify-collector")
