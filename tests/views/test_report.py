"""The report, the notebook forms and CSV: what they hold, and that a user's text stays text in them."""

import base64
import csv
import io
import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from cli.support import run
from toys import OUT_OF_REACH, STAIRS

import ocdsl
from ocdsl.results.files import csv_text

MARKUP = '</pre></table><script>alert("1")</script><img src=x> &amp; $a$'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.rows, self.text = set(), [], [], ""
        self._in_cell = False
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, first):
        return next(row[1:] for row in self.rows if row[0] == first)


def report(solution, folder):
    solution.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def source(solved, tmp_path_factory):
    return report(solved(STAIRS, "plateau"), tmp_path_factory.mktemp("report"))


def test_the_report_holds_the_answer_and_how_it_was_found(source):
    page = Page(source)
    sections = ["answer", "checks", "model", "compiler", "plateaus", "history"]
    assert re.findall('<section id="(.*?)"', source) == sections
    assert float(page.row("objective")[0].split()[0]) == pytest.approx(-4, abs=1e-4)
    assert page.row("8")[:2] == ["floor(x(T))", "2"] and page.row("8")[3] == "on a closed edge"
    assert ["8", "floor(x(T))", "at given times", "x at 10"] in page.rows
    assert float(page.row("2")[0]) == pytest.approx(-4, abs=1e-4)
    assert "adaptive integrator" in page.row("state error")[0]
    assert "math" in page.tags and "⌊" in page.text and STAIRS.strip() in page.text


def test_the_report_refers_to_nothing_outside_itself(source):
    addresses = Page(source).addresses
    assert all(address.startswith(("#", "data:")) for address in addresses)
    assert "default-src 'none'" in source and "url(" not in source and "@import" not in source
    drawings = [base64.b64decode(address.partition(",")[2]).decode() for address in addresses if "svg" in address[:20]]
    assert len(drawings) == 2
    assert all(re.match("#|data:", link) for svg in drawings for link in re.findall('href="(.*?)"', svg, re.DOTALL))


def test_the_report_of_a_failure_names_the_constraints(solved, tmp_path):
    page = Page(report(solved(OUT_OF_REACH, "direct"), tmp_path))
    assert page.row("9")[:2] == ["x(T) = 7", "2"] and ["5", "control u in [-5, 5]"] in page.rows
    assert "best found" not in page.text and "no feasible answer" in page.text


def test_markup_stays_text(solved, tmp_path):
    text = f"param spare = 1  # {MARKUP}\n{STAIRS}"
    model = {"name": "/private/<u>a<u>.ocp", "text": text}
    solution = replace(solved(text), model=model, reason=MARKUP, warnings=[MARKUP], options={MARKUP: MARKUP})
    whole, cell = Page(report(solution, tmp_path)), Page(solution._repr_html_())
    for page in whole, cell:
        assert not page.tags & {"script", "u"} and "x" not in page.addresses
        assert page.row("status") == [f"solved: {MARKUP}"]
    assert text.strip() in whole.text and "<u>a<u>.ocp:1:7: warning" in whole.text
    assert "private" not in whole.text
    # A notebook typesets what stands between two dollars in one piece of text.
    assert "$a$" not in solution._repr_html_()


def test_the_command_writes_a_report_and_a_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.ocp").write_text("variable a in [0, 3]\nminimize (a - 2)^2\n")
    assert run("solve", "plain.ocp", "--workers", 1, "--report", "a.html", "--plot", "a.png").code == 0
    assert float(Page((tmp_path / "a.html").read_text(encoding="utf-8")).row("a")[0]) == pytest.approx(2, abs=1e-4)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_notebook_shows_mathematics_a_table_and_a_picture(solved):
    latex = ocdsl.parse(STAIRS)._repr_latex_()
    assert r"\lfloor" in latex and r"\int" in latex and latex.count("$") == 4
    solution = solved(STAIRS, "plateau")
    page = Page(solution._repr_html_())
    assert page.row("status")[0].startswith("solved") and float(page.row("10")[1]) == pytest.approx(2, abs=1e-4)
    assert solution.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_spreadsheet_takes_no_text_for_a_formula():
    texts = ["=1+1", "+1", "-x", "@SUM(A1)", " =1", "\t=1"]
    (row,) = csv.reader(io.StringIO(csv_text([[*texts, -1.5, 'a,"b"']])))
    assert row == [*(f"'{text}" for text in texts), "-1.5", 'a,"b"']


def test_the_listing_shows_code_that_hides_behind_a_comment(tmp_path):
    solution = ocdsl.parse(STAIRS + "# note\u2028u <= 1 # \u202eevil").solve("uncontrolled")
    assert "# note<U+2028>\nu <= 1 # <U+202E>evil" in Page(report(solution, tmp_path)).text
