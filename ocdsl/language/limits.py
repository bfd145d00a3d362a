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
WORK_PER_PART, MOST_WORK = 60, 3_000_000
"""Each part of an unknown, of a param or of data allows this many more, up to a total."""
VECTOR_LENGTH = 10_000
"""Parts of a vector that are expressions."""
ARRAY_SIZE = 2_000_000
"""Numbers in a constant vector or matrix."""
ARRAY_TOTAL = 60_000_000
"""Numbers in all the constant vectors, matrices and look-ups of a model, counting each step of a calculation."""
ARRAY_WORK = 500_000_000
"""Simple operations on the numbers of vectors and matrices. A slower one counts as several."""
UNKNOWN_TABLE = 500
"""Values in a look-up whose values are not constants."""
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
SOLUTION_BYTES = 1_000_000_000
FUNCTIONS_BYTES = 100_000_000
