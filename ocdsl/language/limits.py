"""How large a model may be. Past any of these it is refused at once, before it can exhaust time or memory."""

FILE_SIZE = 1_000_000
"""Characters in a model."""
NUMBER_LENGTH = 400
"""Characters in one number."""
NESTING = 80
"""Levels of brackets, operators and function calls in a statement."""
EXPANDED_DEPTH = 150
"""Levels in an expression with its `let`s written out. Later stages may recurse this deep."""
EXPANDED_SIZE = 1_000_000
"""Operations in an expression with its `let`s written out."""
WORK = 100_000
"""Operations in a model, counting each part of a vector and each call of a function..."""
WORK_PER_CHARACTER = 2
"""...and this many more for each character, so that a long model is not refused for its length."""
VECTOR_LENGTH = 5_000
POLYGON_VERTICES = 500
EXPONENT = 10_000
STEPS = 100_000
REPORTED_ERRORS = 20
DATA_ROWS = 1_000_000
"""Rows in a data file or a sheet. A year of minutes is 525,600."""
DATA_CELLS = 10_000_000
"""Cells in a data file, and values in an array from Python."""
DATA_BYTES = 100_000_000
DATA_UNPACKED_BYTES = 250_000_000
"""Bytes in a workbook when it is unpacked."""
