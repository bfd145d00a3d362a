import functools

import pytest

import ocdsl


@pytest.fixture(scope="session")
def solved():
    """From a model's text to its solution. Most pictures need no search, so the default is `uncontrolled`."""

    @functools.cache
    def solve(text, method="uncontrolled"):
        return ocdsl.parse(text).solve(method, workers=1)

    return solve
