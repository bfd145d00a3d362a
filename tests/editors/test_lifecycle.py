"""The language server's start and end, with messages that a well-behaved client library would not send."""

import json
import re
import subprocess
import sys

import pytest
from toys import PATIENCE

pytest.importorskip("pygls")

COMMAND = [sys.executable, "-m", "ocdsl", "lsp"]
NOT_INITIALISED, INVALID_REQUEST, INVALID_PARAMS = -32002, -32600, -32602
URI = "file:///a.ocp"
INITIALIZE = {"id": 0, "method": "initialize", "params": {"capabilities": {}}}
HOVER = {
    "id": 0,
    "method": "textDocument/hover",
    "params": {"textDocument": {"uri": URI}, "position": {"line": 0, "character": 0}},
}
OPEN = {
    "method": "textDocument/didOpen",
    "params": {"textDocument": {"uri": URI, "languageId": "ocp", "version": 1, "text": "state"}},
}
SHUTDOWN = {"id": 0, "method": "shutdown"}
EXIT = {"method": "exit"}


def framed(messages):
    """Each request has its position as its id."""
    bodies = [json.dumps({"jsonrpc": "2.0", **m, **({"id": n} if "id" in m else {})}) for n, m in enumerate(messages)]
    return "".join(f"Content-Length: {len(body)}\r\n\r\n{body}" for body in bodies).encode()


def replies(*messages):
    """The id and the error code of each response, and the method of each notification."""
    out = subprocess.run(COMMAND, input=framed(messages), capture_output=True, timeout=PATIENCE).stdout
    sent = map(json.loads, re.split(rb"Content-Length:.*?\r\n\r\n", out, flags=re.DOTALL)[1:])
    return [reply.get("method") or (reply["id"], reply.get("error", {}).get("code")) for reply in sent]


def test_messages_out_of_turn_are_refused_or_dropped():
    assert replies(HOVER, OPEN, SHUTDOWN, INITIALIZE, INITIALIZE, OPEN, HOVER, SHUTDOWN, OPEN, HOVER, SHUTDOWN) == [
        (0, NOT_INITIALISED),
        (2, NOT_INITIALISED),
        (3, None),
        (4, INVALID_REQUEST),
        "textDocument/publishDiagnostics",
        (6, None),
        (7, None),
        (9, INVALID_REQUEST),
        (10, INVALID_REQUEST),
    ]


def test_a_malformed_initialize_is_answered_and_can_be_sent_again():
    answers = [reply for reply in replies(INITIALIZE | {"params": {}}, INITIALIZE) if isinstance(reply, tuple)]
    assert answers == [(0, INVALID_PARAMS), (1, None)]


@pytest.mark.parametrize(
    ("messages", "code"), [([INITIALIZE, SHUTDOWN, EXIT], 0), ([INITIALIZE, EXIT], 1), ([SHUTDOWN, EXIT], 1)]
)
def test_exit_ends_the_server_while_its_input_is_open(messages, code):
    with subprocess.Popen(COMMAND, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as server:
        server.stdin.write(framed(messages))
        server.stdin.flush()
        assert server.wait(PATIENCE) == code


@pytest.mark.parametrize(("messages", "code"), [([INITIALIZE, SHUTDOWN], 0), ([INITIALIZE], 1)])
def test_the_end_of_input_counts_as_exit(messages, code):
    result = subprocess.run(COMMAND, input=framed(messages), capture_output=True, timeout=PATIENCE)
    assert (result.returncode, result.stderr) == (code, b"")
