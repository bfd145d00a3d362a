"""The language server, through a real client that is connected to it as a subprocess."""

import asyncio
import subprocess
import sys

import pytest

types = pytest.importorskip("lsprotocol.types")
LanguageClient = pytest.importorskip("pygls.lsp.client").LanguageClient

SERVE = "from ocdsl.editors.lsp import serve; serve()"
URI = "file:///cart.ocp"
DOCUMENT = types.TextDocumentIdentifier(URI)
# Each of 𝑥 and 𝑣 is one character, but two UTF-16 units.
LINES = [
    "param gain = 3/2, spare = 1",
    "horizon T = 1",
    "state 𝑥, 𝑣",
    "let f(gain) = floor(gain)",
    "(𝑥, 𝑣)' = (𝑣, gain)",
    "(x, v)(0) = 0",
    "minimize f(x(T))",
]


def corners(found):
    return found.start.line, found.start.character, found.end.line, found.end.character


async def converse(encodings):
    """What the server answers in one editing session."""
    client, published, answers = LanguageClient("test", "1"), asyncio.Queue(), {}

    @client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
    def collect(params):
        published.put_nowait(params.diagnostics)

    def hover(line, column):
        return client.text_document_hover_async(types.HoverParams(DOCUMENT, types.Position(line, column)))

    def definition(line, column):
        return client.text_document_definition_async(types.DefinitionParams(DOCUMENT, types.Position(line, column)))

    def complete(line, column):
        return client.text_document_completion_async(types.CompletionParams(DOCUMENT, types.Position(line, column)))

    await client.start_io(sys.executable, "-c", SERVE)
    general = types.GeneralClientCapabilities(position_encodings=encodings)
    await client.initialize_async(types.InitializeParams(types.ClientCapabilities(general=general)))
    client.initialized(types.InitializedParams())
    text = "\r\n".join(LINES)
    client.text_document_did_open(types.DidOpenTextDocumentParams(types.TextDocumentItem(URI, "ocp", 1, text)))
    answers["opened"] = await published.get()
    answers["param"], answers["builtin"] = await hover(4, 18), await hover(3, 15)
    answers["keyword"], answers["blank"] = await hover(1, 2), await hover(99, 0)
    answers["state"], answers["argument"] = await definition(5, 4), await definition(3, 21)
    change = types.TextDocumentContentChangeWholeDocument(text.replace("(𝑣, gain)", "(𝑣, gian)"))
    client.text_document_did_change(
        types.DidChangeTextDocumentParams(types.VersionedTextDocumentIdentifier(version=2, uri=URI), [change])
    )
    answers["changed"] = await published.get()
    answers["inside"], answers["at start"] = await complete(4, 18), await complete(4, 0)
    client.text_document_did_close(types.DidCloseTextDocumentParams(DOCUMENT))
    answers["closed"] = await published.get()
    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()
    return answers


def session(encodings=None):
    return asyncio.run(asyncio.wait_for(converse(encodings), 120))


@pytest.fixture(scope="module")
def answers():
    return session()


def test_warnings_come_on_opening_and_go_on_closing(answers):
    (warning,) = answers["opened"]
    assert (warning.severity, corners(warning.range)) == (types.DiagnosticSeverity.Warning, (0, 18, 0, 23))
    assert not answers["closed"]


def test_errors_come_as_you_type_in_utf16_columns(answers):
    (error,) = answers["changed"]
    assert (error.severity, corners(error.range)) == (types.DiagnosticSeverity.Error, (4, 17, 4, 21))
    assert "Did you mean `gain`?" in error.message


def test_a_client_may_count_columns_in_utf8():
    assert corners(session(["utf-8"])["changed"][0].range) == (4, 23, 4, 27)


def test_hover(answers):
    assert answers["param"].contents.value == "```ocp\nparam gain = 3 / 2\n```\nValue: `1.5`"
    assert corners(answers["param"].range) == (4, 17, 4, 21)
    assert "greatest integer" in answers["builtin"].contents.value
    assert "final time" in answers["keyword"].contents.value
    assert answers["blank"] is None


def test_go_to_definition(answers):
    assert corners(answers["state"].range) == (2, 10, 2, 12)
    assert corners(answers["argument"].range) == (3, 6, 3, 10)


def test_completion_works_in_a_model_with_errors(answers):
    inside, at_start = ({item.label for item in answers[key]} for key in ("inside", "at start"))
    assert {"gain", "v", "f", "t", "integral", "pi"} <= inside
    assert "minimize" in at_start - inside


def test_without_pygls_the_extra_is_named():
    script = f"import sys; sys.modules['pygls'] = None; {SERVE}"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, input="")
    assert "UsageError: the language server needs the extra `lsp`" in result.stderr
