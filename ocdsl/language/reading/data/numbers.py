"""A column of numbers, whichever marks it uses for decimals and thousands."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ocdsl.language import limits
from ocdsl.language.reading.data.error import CellError, quoted

CURRENCY = "$€£¥₹₩₽"
_PLAIN_FORMS = str.maketrans(
    "０１２３４５６７８９．，＋－−–‐‑\xa0\u202f\u2009’", "0123456789.,+-----   '", "\u200b\u200e\u200f\ufeff"
)
_PRICE = re.compile(rf"([-+]?)([{CURRENCY}]) ?(.+)|(.+?) ?([{CURRENCY}])")
_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_TWO_WAYS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    digits = rf"(?:\d+|{grouped}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_FOR_FLOAT = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_NAMES = {".": "point", ",": "comma"}


class Stored(str):
    """A number that a workbook holds as a number, so that its point is never in doubt."""

    __slots__ = ()


def _bare(cell: str) -> tuple[str, str]:
    """A number in ASCII, and the currency sign that stood beside it."""
    if len(cell) > limits.NUMBER_LENGTH:
        return "", ""
    if cell.isascii():
        if "$" not in cell:
            return cell, ""
    else:
        cell = cell.translate(_PLAIN_FORMS)
    if price := _PRICE.fullmatch(cell):
        return (price[1] + price[3], price[2]) if price[2] else (price[4], price[5])
    return cell, ""


def _marks(text: str) -> list[str]:
    """The decimal marks under which `text` is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]


def is_number(cell: str) -> bool:
    return bool(_marks(_bare(cell)[0]))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    readings = (_marks(_bare(cell)[0]) for cell in cells)
    return {marks[0] for marks in readings if len(marks) == 1}


def read_numbers(cells: Sequence[str], marks_nearby: Callable[[], set[str]]) -> np.ndarray:
    """`marks_nearby` tells what the rest of the table uses. It is asked when the column itself leaves a doubt."""
    values = _plain(cells)
    if values is None:
        values = _written(cells, marks_nearby)
    if not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values)))
        raise CellError(index, f"{quoted(cells[index])} is too large a number")
    return values


def _plain(cells: Sequence[str]) -> np.ndarray | None:
    """The quick way, for a column as a program writes it."""
    if _NOT_PLAIN.search("".join(cells)):
        return None
    with_point = (cell for cell in cells if "." in cell)
    if any("." in cell for cell in cells) and all(map(_TWO_WAYS.fullmatch, with_point)):
        return None
    try:
        return np.array(list(map(float, cells)))
    except ValueError:
        return None


def _written(cells: Sequence[str], marks_nearby: Callable[[], set[str]]) -> np.ndarray:
    texts = []
    mark = currency = ""
    witness = 0
    doubtful = None
    for index, cell in enumerate(cells):
        text, sign = _bare(cell)
        texts.append(text)
        if sign and sign != (currency := currency or sign):
            raise CellError(index, f"{quoted(cell)} is not in {currency}, as the cells above it are")
        if isinstance(cell, Stored) or (mark and _FORMS[mark].fullmatch(text)):
            continue
        marks = _marks(text)
        if not marks:
            raise _no_number(index, cell)
        if mark:
            raise CellError(
                index,
                f"{quoted(cell)} does not go with {quoted(cells[witness])} above it, "
                f"which shows that the decimal mark is a {_NAMES[mark]}",
                "Use one decimal mark in the whole column.",
            )
        if len(marks) == 1:
            mark, witness = marks[0], index
        elif doubtful is None and ("." in text or "," in text):
            doubtful = index
    if not mark and doubtful is not None:
        mark = _settled(doubtful, texts[doubtful], marks_nearby())
    table = _FOR_FLOAT[mark or "."]
    pairs = zip(cells, texts, strict=True)
    return np.array([float(cell if isinstance(cell, Stored) else text.translate(table)) for cell, text in pairs])


def _settled(index: int, text: str, marks: set[str]) -> str:
    if len(marks) == 1:
        return next(iter(marks))
    if "." in marks and "." in text:
        return "."
    whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
    raise CellError(
        index,
        f"{quoted(text)} can be read two ways: as {whole} or as {decimal}",
        f"Save the numbers without thousands separators. If it is a decimal, write {text}0 in one cell.",
    )


def _no_number(index: int, cell: str) -> CellError:
    if not cell:
        return CellError(index, "the cell is empty", "Fill the gap, or delete the row.")
    hint = "Put a number there, or delete the row."
    if is_number(cell.strip("()").rstrip("-")):
        hint = "Write a negative number with a minus sign before it."
    elif cell.endswith("%"):
        hint = "Write 5% as 5 or as 0.05, whichever the model means."
    elif re.match(r"[-+]?\d[\d.,]* ?[^\W\d]", cell):
        hint = "A unit belongs in the heading, or in a row under it."
    elif index == 0 and cell.isalpha() and cell.lower() not in ("nan", "na", "inf", "null", "none"):
        hint += " If it is a unit, put it in brackets."
    return CellError(index, f"{quoted(cell)} is not a number", hint)
