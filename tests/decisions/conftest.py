from pathlib import Path

import pytest

import imc_verify

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def van():
    return imc_verify.load(EXAMPLES / "van.prism")


@pytest.fixture
def crossing():
    return imc_verify.load(EXAMPLES / "crossing.prism")


@pytest.fixture
def illness():
    return imc_verify.load(EXAMPLES / "illness.prism")
