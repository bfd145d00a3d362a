import pytest
from cli.support import lay_out


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a new folder that holds the toy models."""
    lay_out(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
