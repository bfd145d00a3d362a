"""The `ocdsl` command. It imports the compiler only once it has started its workers."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence

import click

from ocdsl.cli import commands
from ocdsl.errors import ModelError, OcdslError
from ocdsl.solvers.pool import shut_down


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="ocdsl", message="ocdsl %(version)s")
def ocdsl() -> None:
    """Solve optimal control problems whose cost jumps, and smooth ones."""


for command in commands.COMMANDS:
    ocdsl.add_command(command)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    try:
        return ocdsl.main(arguments, prog_name="ocdsl", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return 2
    except OcdslError as error:
        click.echo(str(error) if isinstance(error, ModelError) or ": " in str(error) else f"ocdsl: {error}", err=True)
        return 2
    except (click.Abort, KeyboardInterrupt):
        click.echo("ocdsl: interrupted", err=True)
        return 130


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The matrices here are small, and the cores are the workers'.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing SymPy and SciPy makes many objects and no garbage.
    gc.set_threshold(200_000, 20, 100)
    try:
        code = run()
    finally:
        shut_down()
    gc.freeze()
    sys.exit(code)
