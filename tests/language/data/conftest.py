import openpyxl
import pytest

from ocdsl.language.reading.data.table import read_table


@pytest.fixture
def table(tmp_path):
    def read(content):
        path = tmp_path / "f.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, "f.csv")

    return read


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "f.xlsx")
        return tmp_path / "f.xlsx"

    return save
