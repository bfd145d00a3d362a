"""Ways to run the command: in this process, as a process of its own, and on a terminal."""

import contextlib
import io
import os
import pty
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

from toys import FEE, OUT_OF_REACH, PATIENCE, SMOOTH, STAIRS, TOLL

from ocdsl import cli

COMMAND = [sys.executable, "-m", "ocdsl"]


def lay_out(folder):
    texts = {"stairs.ocp": STAIRS, "smooth.ocp": SMOOTH, "far.ocp": OUT_OF_REACH, "toll.ocp": TOLL, "fee.py": FEE}
    for name, text in texts.items():
        Path(folder, name).write_text(text)


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = cli.run(list(map(str, arguments)))
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def run_apart(*arguments, environment=None, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    env = os.environ | (environment or {})
    return subprocess.run([*COMMAND, *arguments], env=env, timeout=PATIENCE, **streams | options)


@contextlib.contextmanager
def on_terminal(*arguments):
    """The process, with standard output on a pipe, and all that it has drawn so far on its standard error."""
    ours, theirs = pty.openpty()
    env = {name: value for name, value in os.environ.items() if not name.startswith("TTY_")} | {"TERM": "xterm"}
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=theirs, env=env, start_new_session=True
    )
    os.close(theirs)
    screen = bytearray()

    def read():
        with contextlib.suppress(OSError):
            while data := os.read(ours, 4096):
                screen.extend(data)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    try:
        yield process, screen
    finally:
        process.kill()
        process.wait()
        reader.join(PATIENCE)
        os.close(ours)
