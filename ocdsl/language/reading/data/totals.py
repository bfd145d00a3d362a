"""Rows that sum up the others, and would pass for one more value."""

import re
from collections.abc import Sequence

import numpy as np

from ocdsl.language.reading.data.cells import Row, filled, is_value
from ocdsl.language.reading.data.error import CellError, quoted

_SUMS = (
    r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt\w*|insgesamt|somme|suma|soma|summa|totale|totaal|итого|合计|合計|Σ"
)
_STATISTICS = r"average|avg|mean|median|min(?:imum)?|max(?:imum)?|std|count|mittel(?:wert)?|durchschnitt|moyenne"
_AMONG_WORDS = re.compile(rf"\s*(?:{_SUMS}|average)[\s:.]*(?:\d+|\(.*\))?\s*", re.IGNORECASE)
_AMONG_VALUES = re.compile(rf"(?<!\w)(?:{_SUMS}|{_STATISTICS})(?!\w)", re.IGNORECASE)
_LAST_ROWS = 5
_DELETE = "Delete the row, or begin it with `# `."


def check_labels(rows: Sequence[Row]) -> None:
    """A label is looked for all down the first column, and all across the last rows."""
    first = rows[0]
    lead = filled(first)[0]
    # The first row may be the total, so the second has a say in what a column holds.
    of_values = {at for row in rows[:2] for at, cell in enumerate(row) if is_value(cell)}
    for index, row in enumerate(rows):
        for column in range(len(row)) if index >= len(rows) - _LAST_ROWS else range(lead, min(lead + 1, len(row))):
            cell = row[column]
            if cell[:1].isdigit() and cell[-1].isdigit():
                continue
            leads = column <= lead or not "".join(row[: lead + 1]).strip()
            if _AMONG_VALUES.search(cell) if column in of_values else leads and _AMONG_WORDS.fullmatch(cell[:80]):
                raise CellError(index, f"{quoted(cell.strip())} marks a row of totals, which is not data", _DELETE)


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
        hint = f"{_DELETE} If it is data, number all the rows in a first column."
        raise CellError(len(rows) - 1, "the last value is the total of those above it", hint)
