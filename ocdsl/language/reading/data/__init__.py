"""Data files and Python arrays -> vectors. What could be read in two ways is refused."""

from ocdsl.language.reading.data.arrays import as_numbers
from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.data.paths import confined
from ocdsl.language.reading.data.table import Table, read_table

__all__ = ["DataError", "Table", "as_numbers", "confined", "read_table"]
