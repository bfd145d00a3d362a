"""Solutions on disk: versioned JSON, and CSV for spreadsheets."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import math
import os
import stat
from collections.abc import Collection, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ocdsl.errors import OcdslError, UsageError
from ocdsl.language import limits
from ocdsl.language.meaning.arrays.data import is_file
from ocdsl.language.reading.decoding import decode_text, read_bytes
from ocdsl.proof import claims

FORMAT = 1
PathLike = str | os.PathLike[str]
_REQUIRED = {
    "status": str,
    "feasible": bool,
    "objective": (int, float, type(None)),
    "violation": (int, float, type(None)),
    "method": str,
    "lambda": list,
    "seconds": (int, float),
    "evaluations": int,
    "t": list,
    "states": dict,
    "controls": dict,
    "variables": dict,
}
_OPTIONAL = {
    "model": dict,
    "params": dict,
    "data": dict,
    "sources": dict,
    "options": dict,
    "costates": dict,
    "scheme": str,
    "substeps": int,
    "steps": (int, type(None)),
    "reason": str,
    "claim": str,
    "optimality": str,
    "bound": (int, float, type(None)),
    "gap": (int, float, type(None)),
    "estimate": (int, float, type(None)),
    "seed": int,
    "warnings": list,
    "discretisation": (dict, type(None)),
}
_MOST_SUBSTEPS = 64
_ALREADY_PLAIN = frozenset({str, int, bool, type(None)})
_TABLES = ("terms", "jumps", "events", "schedule", "plateaus", "violations", "conflicts", "multipliers", "history")


def plain(value: Any) -> Any:
    """The value in strict JSON's types, with None for a number that is not finite."""
    if type(value) in _ALREADY_PLAIN:
        return value
    if isinstance(value, np.ndarray | np.generic):
        is_finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if is_finite else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def encode(fields: dict[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, **{name.removesuffix("_"): plain(value) for name, value in fields.items()}}


def decode(data: Any, name: str, known: Collection[str]) -> dict[str, Any]:
    """The fields of a solution, from its JSON form."""

    def wrong(problem: str) -> UsageError:
        return UsageError(f"{name}: not a solution saved by ocdsl: {problem}")

    if isinstance(data, list):
        raise wrong("it is a list, such as a sweep writes; save one of its entries by itself")
    if not isinstance(data, dict) or "format" not in data:
        raise wrong("it has no `format`")
    if type(data["format"]) is int and data["format"] > FORMAT:
        raise UsageError(f"{name}: its format is {data['format']}, and this ocdsl reads format {FORMAT}; upgrade ocdsl")
    if data["format"] != FORMAT:
        raise wrong(f"`format` is {json.dumps(data['format'])} where {FORMAT} is expected")
    data = data | {
        key: _whole(data[key]) for key in ("evaluations", "lambda", "seed", "steps", "substeps") if key in data
    }
    for key, kind in (_REQUIRED | {key: kind for key, kind in _OPTIONAL.items() if key in data}).items():
        if key not in data or not isinstance(data[key], kind):  # type: ignore[arg-type]
            raise wrong(f"`{key}` is missing or of the wrong kind")
    for key in _TABLES:
        if not (isinstance(rows := data.get(key, []), list) and all(isinstance(row, dict) for row in rows)):
            raise wrong(f"`{key}` must be a list of objects")
    if not all(isinstance(data.get("model", {}).get(key, ""), str) for key in ("name", "text")):
        raise wrong("the name and the text of `model` must be strings")
    # Whoever passes these params on to a model would open the file.
    if any(map(is_file, data.get("params", {}).values())):
        raise wrong("`params` names a file, where a solution holds its values")
    if not 1 <= data.get("substeps", 1) <= _MOST_SUBSTEPS:
        raise wrong(f"`substeps` must be from 1 to {_MOST_SUBSTEPS}")
    data.setdefault("claim", claims.of_older_file(data))
    fields = {key: data[key.removesuffix("_")] for key in known if key.removesuffix("_") in data and key[0] != "_"}

    def numbers(values: Any, label: str, shape: tuple[int, ...]) -> Any:
        try:
            array = np.array(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise wrong(f"`{label}` must hold numbers") from None
        if array.shape != shape:
            raise wrong(f"`{label}` has {array.size} values where {math.prod(shape)} are needed")
        return array if shape else float(array)

    nodes = len(data["t"])
    fields["t"] = numbers(data["t"], "t", (max(nodes, 1),))
    if not (np.isfinite(fields["t"]).all() and fields["t"][0] == 0 and (np.diff(fields["t"]) >= 0).all()):
        raise wrong("`t` must rise from 0")
    if not all(type(index) is int and 0 <= index < nodes for index in data["lambda"]):
        raise wrong(f"`lambda` must hold grid indices up to {nodes - 1}")
    for group, shape in ("states", (nodes,)), ("costates", (nodes,)), ("controls", (nodes - 1,)), ("variables", ()):
        fields[group] = {key: numbers(values, key, shape) for key, values in data.get(group, {}).items()}
    fields["data"] = {
        key: numbers(values, key, (max(1, len(values)) if isinstance(values, list) else 1,))
        for key, values in data.get("data", {}).items()
    }
    violation = math.inf if data["violation"] is None else numbers(data["violation"], "violation", ())
    return fields | {"objective": numbers(data["objective"], "objective", ()), "violation": violation}


def _whole(value: Any) -> Any:
    """JSON has one kind of number, and some programs write 3 as 3.0."""
    if isinstance(value, list):
        return [item if isinstance(item, list) else _whole(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def read_json(path: PathLike) -> Any:
    try:
        return json.loads(decode_text(read_bytes(path, limits.SOLUTION_BYTES)))
    except OSError as error:
        raise UsageError(f"{path}: cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        is_other_kind = str(path).lower().endswith((".csv", ".ocp"))
        cause = "only a solution saved as .json can be loaded" if is_other_kind else _cause(error)
        raise UsageError(f"{path}:{error.lineno}:{error.colno}: not valid JSON: {cause}") from None
    except (OcdslError, ValueError, RecursionError) as error:
        raise UsageError(f"{path}: not a JSON text: {error}") from None


def _cause(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if not rest or error.msg.startswith("Unterminated"):
        return "the file is cut short" if before or rest else "the file is empty"
    if rest.startswith(("//", "/*", "#")):
        return "JSON has no comments"
    if before.endswith(",") and rest[0] in "]}":
        return f"a comma cannot come just before `{rest[0]}`"
    return f"{error.msg}, at {rest[:20]!r}"


def check_apart(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | int | None]) -> None:
    """Refuse an output that is an input or another output, by any name. An input may be an open file's number."""
    taken: dict[Hashable, str] = {}
    for path in outputs:
        if path is None:
            continue
        if (identity := _identity(path) or os.path.normcase(os.path.realpath(path))) in taken:
            raise UsageError(f"{path}: cannot be written: it is the same file as the output {taken[identity]}")
        taken[identity] = os.fspath(path)
    for source in inputs:
        if source is not None and (name := taken.get(_identity(source))):
            raise UsageError(f"{name}: cannot be written: it is one of the inputs; choose another name")


def is_same(one: PathLike, other: PathLike) -> bool:
    return _identity(one) is not None and _identity(one) == _identity(other)


def _identity(file: PathLike | int) -> Hashable:
    """Equal for all the names of one file, and None if there is no such file."""
    try:
        # `write_file` also takes `absent/../a.csv` for `a.csv`.
        status = os.stat(file := file if isinstance(file, int) else os.path.realpath(file))
    except (OSError, ValueError):
        return None
    # Some network drives give every file the number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(str(file))


def check_writable(path: PathLike, suffixes: Sequence[str]) -> None:
    """Raise now what `write_file` would raise after a long solve."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        listed = " or ".join(filter(None, [", ".join(suffixes[:-1]), suffixes[-1]]))
        raise UsageError(f"{path}: the name must end in {listed}")
    if os.path.isdir(target):
        raise UsageError(f"{path}: cannot be written: it is a folder")
    write_file(path, None)


def write_file(path: PathLike, content: str | bytes | None) -> None:
    """Replace a file in one move, so that no crash leaves half of it. With no content, only check."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".ocdsl-{os.urandom(6).hex()}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise UsageError(f"{path}: cannot be written: it is not a regular file")
        if target.exists() and _is_read_only(target):
            raise UsageError(f"{path}: cannot be written: it is read-only")
        with draft.open("wb") as file:
            file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content or b"")
        if content is not None:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _is_read_only(file: Path) -> bool:
    """A move asks only the folder's leave, and root needs nobody's, so the file's own mode is consulted."""
    return not (os.access(file, os.W_OK) and file.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which a spreadsheet takes no text for a formula. The mark at its start tells Excel that it is UTF-8."""
    text = io.StringIO()
    for row in rows:
        cells = (f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell for cell in row)
        csv.writer(text).writerow(cells)
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def write_solution(path: PathLike, data: dict[str, Any]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".json":
        write_file(path, json.dumps(data, allow_nan=False) + "\n")
    elif suffix == ".csv":
        # A control holds from its row's time on, so the last row has none.
        columns = {**data["states"], **{name: [*values, None] for name, values in data["controls"].items()}}
        columns |= {name: [value] * len(data["t"]) for name, value in data["variables"].items()}
        columns = {"t": data["t"], **columns}
        write_file(path, csv_text([list(columns), *zip(*columns.values(), strict=True)]))
    else:
        raise UsageError(f"{path}: the name must end in .json or .csv")
