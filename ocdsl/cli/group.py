"""The table of commands."""

from __future__ import annotations

import io
from collections.abc import Sequence

import click

from ocdsl.cli import commands
from ocdsl.cli.sweep import sweep
from ocdsl.cli.terminal import show_message


@click.group(
    commands=[*commands.COMMANDS, sweep],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="ocdsl", message="ocdsl %(version)s")
def ocdsl() -> None:
    """Solve optimal control problems whose cost jumps, and smooth ones."""


def invoke(arguments: Sequence[str] | None, owns_process: bool) -> int:
    try:
        return ocdsl.main(arguments, prog_name="ocdsl", standalone_mode=False, obj=owns_process) or 0
    except click.ClickException as error:
        error.show(words := io.StringIO())
        show_message(words.getvalue().rstrip("\n"))
        return 2
    except click.Abort:
        raise KeyboardInterrupt from None
