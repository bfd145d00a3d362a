"""The language server: `Assistant`, put into the terms of the Language Server Protocol."""

import re
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from lsprotocol import types
from pygls.lsp.server import LanguageServer

from ocdsl.editors.assistance import Assistant
from ocdsl.editors.lifecycle import OrderlyProtocol
from ocdsl.errors import Diagnostic, Span


class _OpenModel:
    """One version of an open file. Editors count columns in code units, usually those of UTF-16."""

    def __init__(self, text: str, units: Callable[[str], int], folder: Path | None) -> None:
        self._lines = re.split(r"\r\n|\r|\n", text)
        self._units = units
        self.assistant = Assistant("\n".join(self._lines), folder)

    def offset(self, position: types.Position) -> int:
        line = self._lines[position.line] if position.line < len(self._lines) else ""
        column = used = 0
        while column < len(line) and used < position.character:
            used += self._units(line[column])
            column += 1
        return sum(len(above) + 1 for above in self._lines[: position.line]) + column

    def range(self, span: Span | None) -> types.Range:
        ends = ((span.line, span.column), (span.end_line, span.end_column)) if span else ((1, 1), (1, 1))
        return types.Range(
            *(types.Position(line - 1, self._units(self._lines[line - 1][: column - 1])) for line, column in ends)
        )

    def diagnostics(self) -> list[types.Diagnostic]:
        def convert(found: Diagnostic, severity: types.DiagnosticSeverity) -> types.Diagnostic:
            message = f"{found.message}\n{found.hint}".strip()
            return types.Diagnostic(self.range(found.span), message, severity=severity, source="ocdsl")

        return [convert(error, types.DiagnosticSeverity.Error) for error in self.assistant.errors] + [
            convert(warning, types.DiagnosticSeverity.Warning) for warning in self.assistant.warnings
        ]


def make_server() -> LanguageServer:
    # Whole texts, since pygls would apply an edit to lines that it also splits at form feeds and U+2028.
    server = LanguageServer(
        "ocdsl", version("ocdsl"), text_document_sync_kind=types.TextDocumentSyncKind.Full, protocol_cls=OrderlyProtocol
    )
    models: dict[str, _OpenModel] = {}

    def check(uri: str) -> None:
        document = server.workspace.get_text_document(uri)
        folder = Path(document.path).parent if uri.startswith("file:") else None
        models[uri] = _OpenModel(document.source, document.position_codec.client_num_units, folder)
        server.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(uri=uri, diagnostics=models[uri].diagnostics(), version=document.version)
        )

    @server.feature(types.TEXT_DOCUMENT_DID_OPEN)
    def opened(params: types.DidOpenTextDocumentParams) -> None:
        check(params.text_document.uri)

    @server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
    def changed(params: types.DidChangeTextDocumentParams) -> None:
        check(params.text_document.uri)

    @server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
    def closed(params: types.DidCloseTextDocumentParams) -> None:
        uri = params.text_document.uri
        models.pop(uri, None)
        server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri=uri, diagnostics=[]))

    @server.feature(types.TEXT_DOCUMENT_HOVER)
    def hover(params: types.HoverParams) -> types.Hover | None:
        model = models.get(params.text_document.uri)
        if model and (found := model.assistant.hover(model.offset(params.position))):
            place, markdown = found
            return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, markdown), model.range(place.span))
        return None

    @server.feature(types.TEXT_DOCUMENT_DEFINITION)
    def definition(params: types.DefinitionParams) -> types.Location | None:
        model = models.get(params.text_document.uri)
        if model and (place := model.assistant.definition(model.offset(params.position))):
            return types.Location(params.text_document.uri, model.range(place.span))
        return None

    @server.feature(types.TEXT_DOCUMENT_COMPLETION)
    def completion(params: types.CompletionParams) -> list[types.CompletionItem]:
        model = models.get(params.text_document.uri)
        found = model.assistant.completions(model.offset(params.position)) if model else []
        return [
            types.CompletionItem(one.word, kind=types.CompletionItemKind[one.kind.title()], detail=one.detail)
            for one in found
        ]

    return server


def serve_on_standard_streams() -> int:
    """Gives the protocol's exit code, which pygls swallows."""
    server = make_server()
    server.start_io()
    assert isinstance(server.protocol, OrderlyProtocol)
    return 0 if server.protocol.is_shut_down else 1
