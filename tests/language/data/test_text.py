"""Text files give the vector of a clean file, or an error that says where they do not."""

import csv
import io

import pytest

from ocdsl.language import limits
from ocdsl.language.reading.data.error import DataError

CLEAN = "hour,price,load\n0,1.5,7\n1,-2.25,8\n2,1200,9\n"
PRICES = [1.5, -2.25, 1200]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", separator) for separator in (",", ";", "\t", "|", " ", "   ", ", ", " , ", ",\t", " | ")),
        *(SEMICOLONS.replace(";", separator) for separator in (";", "\t", "|", " ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", ",,,\n", "\n,,\n", "\n  \n")),
        *(("Größe €\n" + CLEAN).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(
            above + CLEAN
            for above in (
                "sep=,\n",
                "Prices; day ahead\n\n",
                "Price\n",
                "Price,,\n2026-03-01,,\n",
                '# a 5" pipe,"old\n',
                "Station,Bonn\nLatitude,50.7\nPrice,EUR\n",
                "latitude,longitude,height\n50.7,7.1,60\n\n",
                "When,Market,\n",
            )
        ),
        *(CLEAN.replace("load\n", f"load\n{units}\n") for units in ("h,EUR/MWh,kW", ",[x],", "-,-,-", "# note")),
        "sep=:\n" + CLEAN.replace(",", ":"),
        "# " + CLEAN,
        "# A title\n# " + CLEAN.replace(",", " "),
        "#" + CLEAN,
        CLEAN.replace("hour", "#"),
        CLEAN.replace("price", " PRICE "),
        CLEAN.replace("-", "−"),
        CLEAN.replace("1,-2", "#9,9,9\n1,-2"),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("1200", "1.2E+03"),
        CLEAN.replace("1200", "1'200"),
        CLEAN.replace("1.5", "$1.5"),
        CLEAN.replace(",8", ",n/a"),
        CLEAN.replace(",7", ","),
        CLEAN.replace(",8", ',"two\nlines"'),
        CLEAN.replace("load", "2026"),
        CLEAN.replace("load", "hour"),
        SEMICOLONS.replace("1200", "1.200"),
        SEMICOLONS.replace("1200", "1\u202f200,0"),
        'hour,price\n0,"1,5"\n1,"-2,25"\n2,"1200"',
        "hour,price,note\n0,1.5\n1,-2.25,odd\n2,1200",
        "hour,price\n0,1.5,\n1,-2.25,\n2,1200,",
        "id,price\n#1,1.5\n#2,-2.25\n#3,1200",
        "price\n1,5\n-2,25\n1200",
        "price\nEUR\n1.5\n-2.25\n1 200\n\n",
        ",price\n0,1.5\n1,-2.25\n2,1200",
        '"price","load"\n"1",1.5,7\n"2",-2.25,8\n"3",1200,9',
        '"hour" "price"\n"1" 0 1.5\n"2" 1 -2.25\n"3" 2 1200',
        "hour,price\n1,0,1.5\n2,1,-2.25\n3,2,1200",
        "price\tload\nBonn\t1.5\t7\nUlm\t-2.25\t8\nHof\t1200\t9",
        "   price  load\n0   1.5  7\n1  -2.25  8\n2  1200  9",
        "time price\n2026-03-01 00:00 1.5\n2026-03-01 01:00 -2.25\n2026-03-01 02:00 1200",
        "Hour of day  price\n0 1.5\n1 -2.25\n2 1200",
        "| hour | price |\n|---|--:|\n| 0 | 1.5 |\n| 1 | -2.25 |\n| 2 | 1200 |",
    ],
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(table, content):
    assert table(content).column("price").tolist() == PRICES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (CLEAN.replace("-2.25", cell), "f.csv, row 3, column `price`: ")
            for cell in ("", "nan", "inf", "1e999", "high", "1_0", "5%", "(2)", "2 kW", "10²", "#N/A", '"2,5"', "1.2.3")
        ),
        ("Title\n\n" + CLEAN.replace("1.5", ""), "row 4, column `price`: the cell is empty"),
        ("price\nn/a\n1\n2", "row 2, column `price`"),
        ("price\nclosed\n1\n2", "row 2, column `price`"),
        ("site,price\nBonn,closed\nUlm,2", "row 2, column `price`"),
        ("price,load\n1,2\n#GETTING_DATA,3\n1,2", "row 3, column `price`"),
        ("site,price\nA,\nB,2\nC,3", "row 2, column `price`: the cell is empty"),
        ("price,load\nNaN,NaN\n1,2", "row 2, column `price`"),
        ("price,load\n1,2\n#N/A,3\n1,2", "row 3, column `price`"),
        ("price\n1\n\n2\n3", "row 3, column `price`: the cell is empty"),
        ('price\n1\n""\n2', "row 3, column `price`: the cell is empty"),
        (CLEAN.replace("load", "Price"), "columns 2 and 3 both have"),
        (CLEAN + CLEAN, "row 5, column `price`"),
        (CLEAN.replace("-2.25,", ""), "row 3, column `load`: the row has 2 cells"),
        (CLEAN.replace("-2.25", "").replace(",", " "), "row 3, column `load`"),
        (CLEAN.replace("1200", "1,200"), "row 4, column 4"),
        ("hour,price\n1,1,5\n2,2,7\n3,3,1", "row 2, column 3"),
        ("price,load\n1,5,7\n2,7,8\n3,1,9", "row 2, column 3"),
        ("time,price\n00:00,1,5\n01:00,2,7", "row 2, column 3"),
        ("hour,price,\n0,1,5,\n1,2,7,", "row 2, column 3"),
        ("hour,price,note\n0,1,\n1,2,5,\n2,3,", "row 3"),
        ("hour;price\n1;1.5;7\n2;0.5;3\n3;2.5;9", "row 2, column 3"),
        ("price\n1,7\n2,3\n3,9\n4,4\n5,1", "row 2, column 2"),
        ('hour,price\n0,"1,234"\n1,980', "row 2, column `price`: `1,234` can be read two ways"),
        ("price\n1,234\n980", "`1,234` can be read two ways"),
        ("hour;price\n0;1.234\n1;980", "`1.234` can be read two ways"),
        ("hour,price\n0,$1\n1,€2", "row 3"),
        (CLEAN + "Total,1199.25,24", "row 5, column `price`: `Total` marks a row of totals"),
        (CLEAN + "Daily mean,399.75,8", "row 5"),
        (CLEAN + ",1199.25,24", "row 5, column `price`: the last value is the total"),
        ("price,site\n1,Bonn\n5,Ulm\n6,Total", "row 4"),
        ("price\n3\n1\n4\n1\n5\n14", "row 7"),
        ('hour,price,note\n0,1,"a\n1,2,b\n2,3,c', "row 2: a quote is not closed"),
        ('hour,price,note\n0,1,"\n1,2,"\n2,3,c', "row 2: a quote is not closed"),
        ("Price,,\nt,m,s\n1,2,3", "row 3"),
        ("hour,price\n", "no rows of data"),
        ("", "f.csv is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xls"),
        (bytes(range(256)), "binary"),
        ("<html><table>", "HTML"),
    ],
)
@pytest.mark.parametrize("or_only", [False, True])
def test_what_could_be_misread_is_refused(table, content, message, or_only):
    with pytest.raises(DataError) as caught:
        table(content).column("price", or_only)
    assert message in caught.value.message


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a;b\n1,234;0,5", [1.234]),
        ("a;b\n1.234;0,5", [1234]),
        ("a;b\n1.234;0.5", [1.234]),
        ('a,b\n"1,234",0.5', [1234]),
        ("a,b\n1.234,5", [1.234]),
        ("a\n1,234\n0,806", [1.234, 0.806]),
        ("a\n1,234\n1,234,567", [1234, 1234567]),
        ("a\n1\n2\n3", [1, 2, 3]),
        ("t a\n1 145,5\n2 130,5", [145.5, 130.5]),
        ("a\n1 145,5\n2 130,5", [1145.5, 2130.5]),
        ("t,a\n0,3\n1,1\n2,4\n3,1\n4,5\n5,14", [3, 1, 4, 1, 5, 14]),
        ("a,b\nm,s\n1,2", [1]),
    ],
)
def test_the_rest_of_the_table_settles_a_doubt(table, content, values):
    assert table(content).column("a").tolist() == values


def written(rows, **options):
    file = io.StringIO()
    csv.writer(file, **options).writerows(rows)
    return file.getvalue()


@pytest.mark.parametrize(
    "note",
    [
        "see\n#12",
        'see\n# the 5" pipe\n```\nend',
        "Main St\nBerlin, 10115",
        "Main St\n10115, Berlin",
        "one\n\n\ntwo\n",
        "readings\n1|2|3|4\n5|6|7|8",
    ],
)
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("step", [1, -1])
def test_a_quoted_cell_may_hold_line_breaks(table, note, separator, step):
    rows = [row[::step] for row in (["Price\n(EUR)", "note"], [2, note], [4, "ok"], [3, note])]
    assert table(written(rows, delimiter=separator)).column("price (eur)").tolist() == [2, 4, 3]


def test_rows_under_a_cell_with_line_breaks_keep_their_line_numbers(table):
    with pytest.raises(DataError, match="row 5, column `a`"):
        table('a,note\n1,"x\ny\nz"\nbad,ok\n2,ok').column("a")


@pytest.mark.parametrize("label", ["# 2 pump", "# spare", "#", "# a, b", "#2"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_quoted_label_may_begin_with_a_hash(table, label, quoting, place):
    labels = ["pump", "fan"]
    labels.insert(place, label)
    rows = [["unit", "a"], *zip(labels, [1, 2, 5], strict=True)]
    assert table(written(rows, quoting=quoting)).column("a").tolist() == [1, 2, 5]


@pytest.mark.parametrize(
    "comment", ["# spare,2", "# note,", '"# checked, twice",', "# 2 rows were cut", '"# Total",6', "# Total,6", "#note"]
)
def test_a_comment_among_labels_is_skipped(table, comment):
    assert table(f"# 2026,1\nunit,a\npump,1\n{comment}\nfan,5").column("a").tolist() == [1, 5]


@pytest.mark.parametrize(
    ("first", "row", "message"),
    [
        ("pump", "# 2 pump,2", "cannot tell whether `# 2 pump` is a label"),
        ("pump", "#2 pump,", "cannot tell whether"),
        ("101", '"#2",2', "cannot tell whether"),
        ("pump", '"# spare",""', "the cell is empty"),
    ],
)
def test_a_row_that_may_be_data_is_not_skipped_as_a_comment(table, first, row, message):
    with pytest.raises(DataError, match=f"f.csv, row 3.*{message}"):
        table(f"unit,a\n{first},1\n{row}\n{first},5").column("a")


def test_headings_are_listed_and_suggested(table):
    read = table("Report\n,Hour, Buy price (EUR) ,\n,h,EUR,\n0,0,1,\n")
    assert read.headings == ("Hour", "Buy price (EUR)")
    with pytest.raises(DataError, match="f.csv has no column `buy`") as caught:
        read.column("buy", or_only=True)
    assert caught.value.hint == "Did you mean `Buy price (EUR)`? Its headings are `Hour`, `Buy price (EUR)`."


def test_a_heading_may_be_a_number_or_in_another_code_page(table):
    assert table("site,2025,2026\nBonn,1,2\nUlm,3,4").column("2026").tolist() == [2, 4]
    assert table("час;Цена\n0;1,5".encode("cp1251")).column("цена").tolist() == [1.5]


@pytest.mark.parametrize(
    "content",
    ["1.5\n2\n", "cost\n1,5\n2", "Buy price\n1.5\n2", "# by hand\n1.5\n2", ",x\n0,1.5\n1,2", ",0\n0,1.5\n1,2"],
)
def test_the_only_column_will_do_when_asked(table, content):
    assert table(content).column("other", or_only=True).tolist() == [1.5, 2]
    with pytest.raises(DataError, match="no column"):
        table(content).column("other")


@pytest.mark.parametrize(
    "content",
    ["1\n2\nx\n3\n4\n5", "nan\n1\n2", "1.5x\n2\n3", "cost\nn/a\n1", "0,1\n1,2", "t,2026\n0,5\n1,6", "a,b\n1,2"],
)
def test_the_only_column_is_never_a_part_of_the_data(table, content):
    with pytest.raises(DataError):
        table(content).column("other", or_only=True)


def test_a_file_past_a_limit_is_refused(table):
    with pytest.raises(DataError, match="1,000,000 rows"):
        table("a\n" + "1\n" * limits.DATA_ROWS)
    with pytest.raises(DataError, match="10,000,000 cells"):
        table("a,b\n1,2\n" + "," * limits.DATA_CELLS)
