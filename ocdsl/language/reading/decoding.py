"""From a file's bytes to its text, however an editor saved it."""

import codecs
import errno
import os
import re
import select
import sys
from pathlib import Path

from ocdsl.errors import Source, Span, UsageError
from ocdsl.language import limits

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_MOST_BYTES = 4 * limits.FILE_SIZE + 4
_START = Span(1, 1, 1, 1, "")


def decode_text(data: bytes) -> str:
    """Text with LF newlines, from UTF-8, UTF-16, UTF-32 or cp1252. Raises `UsageError` for binary data."""
    encoding = _wide_encoding(data)
    if encoding is None:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    else:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise UsageError(f"this is a binary file, or damaged {encoding.upper()} text") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if _CONTROL_CHARACTER.search(text):
        raise UsageError("this is a binary file, not text")
    return re.sub(r"\r\r?\n|\r", "\n", text)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" not in data:
        return None
    # Without a mark, the right encoding is the one that turns the most bytes into plain characters.
    start = data[:4096]

    def plain_characters(encoding: str) -> int:
        text = start.decode(encoding, "replace")
        return sum(" " <= char <= "~" or char == "\n" for char in text) - text.count("\0")

    best = max((encoding for _, encoding in _MARKS), key=plain_characters)
    return best if 16 * plain_characters(best) > len(start) else None


def decode(data: bytes, name: str) -> Source:
    """The model that `data` holds, called `name` in messages."""
    nothing = Source(name, "")
    if len(data) > _MOST_BYTES:
        raise nothing.error(f"the file is too large: the limit is {limits.FILE_SIZE:,} characters", _START)
    try:
        return Source(name, decode_text(data))
    except UsageError as error:
        raise nothing.error(str(error), _START, "Save the model as plain text, in UTF-8.") from None


def read_bytes(path: str | os.PathLike[str], most: int) -> bytes:
    """A whole file. Raises `OSError` if it is too large, as a pipe or a device that never ends is."""
    pieces: list[bytes] = []
    with open(path, "rb") as file:
        size, count = os.fstat(file.fileno()).st_size, 0
        while max(size, count) <= most and (piece := file.read(_MOST_BYTES)):
            pieces.append(piece)
            count += len(piece)
    if max(size, count) > most:
        raise OSError(errno.EFBIG, f"it is too large: the limit is {most:,} bytes")
    return b"".join(pieces)


def read_source(path: str | os.PathLike[str]) -> Source:
    """The model in a file, or on standard input if `path` is `-`."""
    name = "<stdin>" if path == "-" else os.fspath(path)
    try:
        if path == "-":
            data = sys.stdin.buffer.read(_MOST_BYTES + 1) if sys.stdin else b""
        else:
            with open(path, "rb") as file:
                # A signal that comes just before a read of a pipe would wait as long as the read does.
                while os.name == "posix" and Path(file.name).is_fifo() and not _has_input(file.fileno()):
                    pass
                data = file.read(_MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise Source(name, "").error(f"cannot read the model: {reason}") from None
    return decode(data, name)


def _has_input(descriptor: int) -> bool:
    """Whether a pipe can be read, after a short wait at most."""
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(200))
