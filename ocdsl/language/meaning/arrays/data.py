"""The values of data vectors: from the model's own files, or from files that the caller names."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ocdsl.errors import Source, UsageError
from ocdsl.language.meaning.suggestions import closest
from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.data.paths import confined
from ocdsl.language.reading.parser import parse_document
from ocdsl.language.reading.places import AlreadyReported, Mistake
from ocdsl.language.reading.syntax import Statement

NO_VALUES = "has no values"
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")


class Shelf:
    """Where a model's data is found. What has been `kept` from an earlier reading is not read again."""

    def __init__(self, folder: Path | None = None, kept: Mapping[str, Any] | None = None) -> None:
        self._folder, self._kept = folder, kept or {}
        self._tables: dict[Path | str, Any] = {}
        """What gives each file's columns. It is None for a file, or a name, that has been refused."""

    def column(self, statement: Statement) -> Any:
        name = statement.targets[0].word
        if name in self._kept:
            return self._kept[name]
        hint = f"Give its values with --data {name}=FILE, or with params={{{name!r}: ...}} from Python."
        if statement.file is None:
            raise Mistake(f"the data `{name}` {NO_VALUES}", hint=hint)
        if self._folder is None:
            message = "a model that is not in a file has no folder to find its data in"
            raise Mistake(message, statement.file.place, f"Pass folder= to `parse`. Or: {hint}")
        file, heading, place = statement.file.text, statement.heading or name, statement.file.place
        path: Path | str = file
        try:
            # A file has many names, and a column can be asked for many times. Each is read once.
            if file not in self._tables:
                path = confined(self._folder, file)
            if path not in self._tables:
                self._tables[path] = cache(read_table(Path(path), file).column)
            if self._tables[path] is None:
                raise AlreadyReported
            place = statement.targets[0].place
            return self._tables[path](heading)
        except DataError as error:
            self._tables.setdefault(path, None)
            raise Mistake(error.message, place, error.hint or "") from None


def read_table(path: Path, shown: str) -> Any:
    # Most models have no file, and need not wait for its readers.
    from ocdsl.language.reading.data import table

    return table.read_table(path, shown)


def is_file(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and value.lower().endswith(_SUFFIXES))


def data_named(source: Source, key: str) -> list[Statement]:
    """The data that a key of `params` stands for: one vector by its name, or all from one file by the file's."""
    statements = parse_document(source.text).having("data")
    named = [statement for statement in statements if statement.targets[0].word == key]
    return named or [statement for statement in statements if statement.file and statement.file.text == key]


@dataclass(frozen=True)
class LoadedColumns:
    """What has been read from a file that the caller named. The compiler itself opens no file that it is handed."""

    file: str
    values: dict[str, Any]


def columns_for(source: Source, key: str, value: Any) -> Any:
    """The `LoadedColumns` of a file that is given for data. Any other value stays as it is."""
    statements = data_named(source, key) if is_file(value) else []
    if not statements:
        if isinstance(value, os.PathLike):
            _refuse(source, key)
        return value
    try:
        column = cache(read_table(Path(value), os.fspath(value)).column)
        names = {statement.targets[0].word: statement.heading for statement in statements}
        return LoadedColumns(os.fspath(value), {name: column(names[name] or name, name == key) for name in names})
    except DataError as error:
        raise UsageError("\n  ".join(filter(None, [error.message, error.hint]))) from None


def data_files(source: Source) -> list[str]:
    return list(dict.fromkeys(s.file.text for s in parse_document(source.text).having("data") if s.file))


def own_files(source: Source, folder: Path) -> Iterator[str]:
    """The paths of those of the model's data files that it may read."""
    for name in data_files(source):
        with suppress(DataError):
            yield str(confined(folder, name))


def _refuse(source: Source, key: str) -> None:
    document = parse_document(source.text)
    if document.errors:
        return  # The statement may be one of those that could not be read.
    known = [*(statement.targets[0].word for statement in document.having("data")), *data_files(source)]
    meant = closest(key, known)
    hint = f"Did you mean `{meant}`?" if meant else f"It has: {', '.join(known[:20])}." if known else "It has none."
    raise source.error(f"the model has no data `{key}`", hint=hint)
