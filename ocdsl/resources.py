"""Where the shipped grammar and models are, in a wheel or in a checkout."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """The folder `grammar` or `models`."""
    package = Path(__file__).parent
    installed = package / "shipped" / folder
    return installed if installed.is_dir() else package.parent / folder
