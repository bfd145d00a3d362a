import pytest

from ocdsl.proof.ledger import LOG


@pytest.fixture(autouse=True)
def refutations():
    """Fails any test in which an answer beats a bound, unless the test takes the messages out of this list."""
    found = []
    LOG.addFilter(note := lambda record: found.append(record.getMessage()))
    yield found
    LOG.removeFilter(note)
    assert not found
