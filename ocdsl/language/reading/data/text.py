"""A text file -> rows of cells, whatever separates them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from ocdsl.errors import UsageError
from ocdsl.language import limits
from ocdsl.language.reading.data.cells import CellGrid, Quoted, Row, check_size, is_value, is_word, is_wordy
from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.data.stamps import stamp
from ocdsl.language.reading.decoding import decode_text

SAVE_AS = "Save it as CSV or as .xlsx."
ONE_COLUMN = "\x1f"  # Decoded text never holds it.
_BREAK = "\x1e"  # It stands for a line break in a quoted cell, and decoded text never holds it either.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_TOKEN = re.compile(r'"([^"]*)"|([^ \t]+)')
_RULE = re.compile(r"[ |:+]*[-=]{3}[-= |:+]*")
_LABELLED = re.compile(r'"[^"]*"[^"]')
_TALL_CELL = re.compile(f'"[^"{_BREAK}]*{_BREAK}[^"]*"')
_SAMPLED_LINES = 50
_SAMPLED_LENGTH = 2_000


def read_text(data: bytes, shown: str) -> CellGrid:
    try:
        text = decode_text(data)
    except UsageError as error:
        raise DataError(f"{shown}: {error}", SAVE_AS) from None
    if re.match(r"\s*(?:<(?:\?xml|!doctype|html|table)|\{\s*[\"\\]|\[\s*[{\[])", text[:200], re.IGNORECASE):
        raise DataError(f"{shown} holds HTML, XML or JSON, not a table of rows and columns", SAVE_AS)
    check_size(shown, text.count("\n", 0, -1) + 1, 0)
    declared = _DECLARED.fullmatch(text.partition("\n")[0])
    separator = declared[1] if declared and declared[1] != '"' else ""
    lines = [_tidied(line) if line[:1] in "#`" else line for line in _records(text, separator or "\t;|,")]
    if separator:
        lines[0] = ""
    else:
        separator = _separator(lines)
    check_size(shown, 0, len(lines) + (text.count(separator) if separator != " " else _count_gaps(text)))
    if separator in "| ":
        _drop_rule(lines)
    rows, numbers, empty = [], [], {}
    number, last = 1, ""
    for line, row in zip(lines, _spaced(lines) if separator == " " else _separated(lines, separator), strict=False):
        if row is None or (_BREAK in line and _swallows_rows(line, len(row), separator)):
            raise DataError(
                f"{shown}, row {number}: a quote is not closed, or a cell is too long",
                'Close the quote on the same line. Inside a quoted cell, a quote is written twice: "".',
            )
        if "".join(row).strip():
            if "#" in row[0] and line.lstrip().startswith('"'):
                row[0] = Quoted(row[0])
            rows.append(row)
            numbers.append(number)
            last = line
        else:
            empty[number] = len(row) if '"' in line or len(row) > 1 else 0
        number += 1 + line.count(_BREAK)
    quoted_labels = bool(_LABELLED.match(last)) and last.count('"') < 2 * len(rows[-1])
    return CellGrid(shown, rows, numbers, empty, separator, quoted_labels)


def _records(text: str, separators: str) -> list[str]:
    """The lines, with those that a quoted cell spans joined into one. A quote in a comment opens no cell."""
    lines = text.split("\n")
    if '"' not in text or not any(line.count('"') % 2 for line in lines):
        return lines
    marks = re.escape(separators)
    cell = rf'^# .*|(?<![^\n{marks}]) *+"(?:[^"]++|"")*+" *(?![^\n{marks}])'
    return re.sub(cell, lambda found: found[0].replace("\n", _BREAK), text, flags=re.MULTILINE).split("\n")


def _tidied(line: str) -> str:
    """Without a Markdown fence, or a comment's stray quote, which would swallow the lines below."""
    if line.startswith("```"):
        return ""
    return line.replace('"', "") if line.startswith("# ") or line.count('"') % 2 else line


def _count_gaps(text: str) -> int:
    """The runs of spaces and tabs, or a quick bound on them where that is within the limit."""
    most = text.count(" ") + text.count("\t")
    return most if most + limits.DATA_ROWS < limits.DATA_CELLS else sum(1 for _ in re.finditer(r"[ \t]+", text))


def _drop_rule(lines: list[str]) -> None:
    """Blank the line that underlines the headings."""
    for index, line in enumerate(lines[:_SAMPLED_LINES]):
        if _RULE.fullmatch(line[:_SAMPLED_LENGTH]):
            lines[index] = ""
        elif not is_wordy(re.split(r"[ |]+", line[:_SAMPLED_LENGTH])) and line.strip() and line[0] != "#":
            return


def _cells(line: str, separator: str) -> Row:
    if separator == " ":
        if '"' not in line and line.isascii():
            return line.split()
        return [inside or bare for inside, bare in _TOKEN.findall(line)]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _sample(lines: Sequence[str]) -> list[str]:
    used = [line for line in lines if line.strip()]
    used = [line for line in used if not line.startswith("# ")] or used
    if len(used) > 2 * _SAMPLED_LINES:
        used = used[:_SAMPLED_LINES] + used[-_SAMPLED_LINES:]
    # What a cell of several lines holds says nothing about the separator.
    return [_TALL_CELL.sub('"text"', line[:_SAMPLED_LENGTH]) for line in used]


def _separator(lines: Sequence[str]) -> str:
    """The one that leaves the most digits inside well-formed values: a wrong one cuts them, or runs them together."""
    sample = _sample(lines)

    present = [mark for mark in _SEPARATORS if any(mark in line for line in sample)]
    scores = {separator: _score(sample, separator) for separator in (*present, ONE_COLUMN)}
    best = max(scores, key=scores.__getitem__)
    if not scores[best][0]:
        return next((mark for mark in present if mark != " "), ONE_COLUMN)
    # `1,5` is one number or two. Only the heading can tell.
    whole = [is_value(line) for line in sample]
    first = whole.index(True) if any(whole) else None
    if first is None or best not in (",", " ", ONE_COLUMN):
        return best
    above = sample[:first] or [line for line in lines[:_SAMPLED_LINES] if line.startswith("# ")][-1:]
    headings = [line[:_SAMPLED_LENGTH].lstrip("# ") for line in above]
    if stamp(sample[first].strip()) and scores[ONE_COLUMN][0] >= scores[best][0]:
        return ONE_COLUMN
    if headings and len(_cells(headings[-1], best)) == 1 and sum(whole) > len(sample[first:]) / 2:
        return best if best != ONE_COLUMN and _counts_rows(sample[first:], best) else ONE_COLUMN
    if best == ONE_COLUMN and any("," in line for line in sample[first:]):
        return "," if not headings or len(_cells(headings[-1], ",")) > 1 else best
    return best


def _score(sample: Sequence[str], separator: str) -> tuple[int, bool]:
    """The digits in values, in rows of one width. Then, to break a tie, whether some headings are as wide."""
    rows = [_cells(line, separator) for line in sample]
    digits: Counter[int] = Counter()
    for row in rows:
        if (len(row) > 1) != (separator == ONE_COLUMN):
            digits[len(row)] += sum(sum(map(str.isdigit, cell)) for cell in row if is_value(cell))
    width, count = digits.most_common(1)[0] if digits else (0, 0)
    return count, width > 1 and any(len(row) == width and is_wordy(row) for row in rows)


def _counts_rows(lines: Sequence[str], separator: str) -> bool:
    """Whether the lines begin 1, 2, 3, ... for longer than the whole parts of decimals would by chance."""
    starts = [line.partition(separator)[0].strip() for line in lines[:10]]
    return len(starts) >= 5 and any(starts == [str(n + first) for n in range(len(starts))] for first in (0, 1))


def _separated(lines: Sequence[str], separator: str) -> Iterator[Row | None]:
    """The cells of each line, and None for the first line that is no whole row."""
    reader = csv.reader(
        (line.replace(_BREAK, "\n") + "\n" for line in lines), delimiter=separator, skipinitialspace=True
    )
    try:
        for count, row in enumerate(reader, 1):
            yield row if reader.line_num == count else None
    except csv.Error:
        yield None


def _swallows_rows(line: str, width: int, separator: str) -> bool:
    """Whether a cell's later lines are sooner rows like its first, caught between two stray quotes."""
    first, *others = (part.split(separator) for part in line.split(_BREAK))
    # Prose has a space after its commas, which a row has only if the others do.
    is_spaced = any(cell.startswith(" ") for cell in first[1:width])
    others = [cells for cells in others if len(cells) >= width and (is_spaced or cells[width - 1][:1] != " ")]
    if len(first) < width or not others:
        return False
    valued = [at for at in range(width) if is_value(first[at])]
    beneath = ([cells[at] for at in valued] for cells in others)
    return any(any(map(is_value, cells)) and not any(map(is_word, cells)) for cells in beneath)


def _spaced(lines: Sequence[str]) -> list[Row]:
    """Cells between spaces, where a heading or a date with its time may have a space of its own."""
    rows = [_cells(line, " ") for line in lines]
    sample = [row for line in _sample(lines) if not is_wordy(row := _cells(line, " "))]
    if not sample:
        return rows
    width = Counter(map(len, sample)).most_common(1)[0][0]
    typical = next(row for row in sample if len(row) == width)
    top = [index for index, row in enumerate(rows[: 4 * _SAMPLED_LINES]) if is_wordy(row)]
    for index in top:
        if rows[index][0] == "#" and len(rows[index]) > 1:
            rows[index][:2] = ["# " + rows[index][1]]
    pair = next((at for at in range(width - 1) if ":" in typical[at + 1] and stamp(" ".join(typical[at : at + 2]))), -1)
    if pair >= 0 and not (top and len(rows[top[-1]]) == width):
        for row in rows:
            if len(row) == width and stamp(joined := " ".join(row[pair : pair + 2])):
                row[pair : pair + 2] = [joined]
        width -= 1
    for index in top:
        for gap in r"[ \t]{2,}|\t", r"(?<![# \t])[ \t]+(?![ \t(\[])":
            if len(rows[index]) > width == len(cells := re.split(gap, lines[index].strip())):
                rows[index] = cells
    # With one space between cells, a record of missing values is a line of just those spaces.
    return [row or ([""] * width if line == " " * (width - 1) else []) for line, row in zip(lines, rows, strict=True)]
