"""Rows that sum up the others, and would pass for one more value."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from ocdsl.language.reading.data.cells import Row, filled, is_value
from ocdsl.language.reading.data.error import CellError

_SUMS = (
    r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt\w*|insgesamt|somme|suma|soma|summa|totale|totaal|итого|合计|合計|Σ"
)
_STATISTICS = r"average|avg|mean|median|min(?:imum)?|max(?:imum)?|std|count|mittel(?:wert)?|durchschnitt|moyenne"
_AMONG_WORDS = re.compile(rf"\s*(?:{_SUMS}|average)[\s:.]*(?:\d+|\(.*\))?\s*", re.IGNORECASE)
_AMONG_VALUES = re.compile(rf"(?<!\w)(?:{_SUMS}|{_STATISTICS})(?!\w)", re.IGNORECASE)
_LAST_ROWS = 5
DELETE_ROW = "Delete the row, or begin it with `# `."


def names_a_total(label: str) -> bool:
    return bool(_AMONG_VALUES.search(label))


def labelled_total(rows: Sequence[Row]) -> tuple[int, str] | None:
    """The index and the label of a row of totals. It is looked for down the first column, and across the last rows."""
    lead = filled(rows[0])[0]
    # The first row may be the total, so the second has a say in what a column holds.
    of_values = {at for row in rows[:2] for at, cell in enumerate(row) if is_value(cell)}
    last = max(0, len(rows) - _LAST_ROWS)
    places = chain(
        ((index, lead) for index, row in enumerate(rows) if lead < len(row) and not row[lead][-1:].isdigit()),
        ((index, column) for index in range(last, len(rows)) for column in range(len(rows[index]))),
    )
    for index, column in places:
        cell = rows[index][column].strip()
        if _AMONG_VALUES.search(cell) if column in of_values else _AMONG_WORDS.fullmatch(cell[:80]):
            # A word that begins and ends a column of words is a category.
            ends = (row[column].strip() if column < len(row) else "" for row in (rows[0], rows[-1]))
            if not all(end == cell for end in ends):
                return index, cell
    return None


def check_last_value(rows: Sequence[Row], column: int, values: np.ndarray) -> None:
    """A total without a label that is known gives itself away by its size."""
    if len(rows) < 3:
        return
    lead = filled(rows[0])[0]
    last, above = values[-1], values[:-1]
    has_keys = lead != column and is_value(rows[0][lead])
    if has_keys and lead < len(rows[-1]) and is_value(rows[-1][lead]):
        return
    with np.errstate(all="ignore"):
        # With no hour or date that is missing from the row, 1, 2, 3 must stay data: chance has to be ruled out.
        stands_out = np.count_nonzero(above) >= 5 and abs(last) > 2 * np.abs(above).max()
        is_sum = abs(above.sum() - last) <= (1e-3 if has_keys else 1e-9) * abs(last)
    if last and is_sum and (has_keys or stands_out):
        hint = f"{DELETE_ROW} If it is data, number all the rows in a first column."
        raise CellError(len(rows) - 1, "the last value is the total of those above it", hint)
