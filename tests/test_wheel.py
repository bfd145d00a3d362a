"""The package, built as it would be released, runs away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from toys import PATIENCE, STAIRS, strict_json

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Where the wheel is installed. It is built from the source archive, so that both are shown to be whole."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT], check=True)
    install = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-compile"]
    subprocess.run([*install, "--target", folder / "site", *folder.glob("*.whl")], check=True)
    return folder / "site"


def run(site, *command, **options):
    environment = os.environ | {"PYTHONPATH": str(site)}
    return subprocess.run(
        command, cwd=site.parent, env=environment, capture_output=True, text=True, timeout=PATIENCE, **options
    )


def test_the_wheel_holds_the_package_and_its_data_and_nothing_else(site):
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"bin", "ocdsl"}
    assert (site / "ocdsl" / "py.typed").exists()
    for folder in ("grammar", "models"):
        program = f"from ocdsl.resources import shipped; print(shipped({folder!r}), end='')"
        found = Path(run(site, sys.executable, "-c", program).stdout)
        assert found.is_relative_to(site)
        assert sorted(os.listdir(found)) == sorted(os.listdir(ROOT / folder))


def test_the_installed_command_solves_a_shipped_model(site):
    command = site / "bin" / "ocdsl"
    model = run(site, command, "examples", "hourly_rental").stdout
    result = run(site, command, "solve", "-", "--steps", "10", "--workers", "1", "--json", input=model)
    assert (result.returncode, strict_json(result.stdout)["status"]) == (0, "solved")


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [
        ("solve - --plot best.png", "plot"),
        ("sweep - --over k=1 --scheduler unused", "dask"),
        ("lsp", "lsp"),
    ],
)
def test_a_missing_extra_is_named(site, arguments, extra):
    program = (
        "import sys; sys.modules.update(matplotlib=None, distributed=None, pygls=None); import ocdsl.cli as c; c.main()"
    )
    result = run(site, sys.executable, "-c", program, *arguments.split(), input=STAIRS)
    assert (result.returncode, result.stdout) == (2, "")
    assert f"needs the extra `{extra}`" in result.stderr
