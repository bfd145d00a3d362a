"""The entry to the language server, which works only with the extra `lsp`."""

from ocdsl.errors import missing_extra


def serve() -> int:
    """Speak the Language Server Protocol on standard input and output, until the editor leaves. Gives the exit code."""
    try:
        from ocdsl.editors.server import serve_on_standard_streams
    except ImportError as error:
        if (error.name or "").partition(".")[0] not in ("pygls", "lsprotocol"):
            raise
        raise missing_extra("the language server", "lsp") from None
    return serve_on_standard_streams()
