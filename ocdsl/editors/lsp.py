"""The entry to the language server, which works only with the extra `lsp`."""

from ocdsl.errors import missing_extra


def serve() -> None:
    """Speak the Language Server Protocol on standard input and output, until the editor leaves."""
    try:
        from ocdsl.editors.server import make_server
    except ImportError as error:
        if (error.name or "").partition(".")[0] not in ("pygls", "lsprotocol"):
            raise
        raise missing_extra("the language server", "lsp") from None
    make_server().start_io()
