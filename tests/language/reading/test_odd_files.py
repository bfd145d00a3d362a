import codecs
import io
import sys

import pytest
from language.support import CART, compiled

from ocdsl.errors import ModelError, UsageError
from ocdsl.language.meaning.compiler import compile_model
from ocdsl.language.reading.decoding import decode, decode_text, read_source

ACCENTED = "# Coût ± 5 €\n" + CART.replace("k", "é").replace("'", "’")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"],
)
def test_encodings_and_newlines(encoding, newline):
    assert decode_text(ACCENTED.replace("\n", newline).encode(encoding)) == ACCENTED


def test_a_legacy_comment_in_a_utf8_file():
    assert decode_text("θ # ".encode() + "é".encode("cp1252")) == "θ # é"


@pytest.mark.parametrize(
    "data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(range(256)), bytes(64), codecs.BOM_UTF16_LE + b"odd"]
)
def test_binary_data_is_refused(data):
    with pytest.raises(UsageError, match="binary"):
        decode_text(data)
    with pytest.raises(ModelError, match=r"^picture:1:1: .*binary"):
        decode(data, "picture")


@pytest.mark.parametrize(
    ("plain", "typeset"),
    [
        ("x(T) - 2 * 3 * 4 / 5 <= 1", "x(T) − 2 × 3 · 4 ÷ 5 ≤ 1"),
        ("x^2 + v^3 >= k^-1 * 10^-12", "x² + v³ ≥ k⁻¹ * 10⁻¹²"),
        ("x in [-pi, inf]", "x∈[–π, ∞]"),
        ("x(T) != 1 and not x(T) = (1/2)", "x(T) ≠ 1 ∧ ¬x(T) = ½"),
        ("floor(x(T)) <= inf", "ﬂoor(𝑥(𝑇)) <= inf"),
        ("floor(x(T)) <= 10", "flo\u200bor(x(T))\u00a0<\u200b=\u202f1\ufeff0"),
        ("param é = 1\nx <= é", "param e\u0301 = 1\nx <= é"),
        ("state y\ny' = 1", "STATE\ty\ny′ = 1"),
        (
            "x(T) in [0, 1] or not cases(k > 1: 1, else: 0) = 1",
            "x(T) IN [0, 1] Or NOT Cases(k > 1: 1, ELSE: 0) = 1",
        ),
        ("quadrature left", "Quadrature LEFT"),
    ],
)
def test_typeset_text_means_the_same(plain, typeset):
    assert compiled(CART + typeset) == compiled(CART + plain)


def test_text_that_was_not_decoded_here_may_keep_its_mark_and_newlines():
    assert compiled("\ufeff" + CART.replace("\n", "\r\n")) == compiled(CART)


def test_columns_are_those_of_the_original_text():
    line = "ﬂoor(x(T))²\u200b ≤ ½ × wind"
    with pytest.raises(ModelError) as caught:
        compiled(CART + line)
    assert (caught.value.column, caught.value.diagnostics[0].span.text) == (line.index("wind") + 1, "wind")


def test_reading_a_file_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "cart.ocp"
    path.write_bytes(CART.encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert compile_model(read_source(path)) == compile_model(read_source("-")) == compiled(CART)


@pytest.mark.parametrize("name", ["absent.ocp", "."])
def test_an_unreadable_file(tmp_path, name):
    with pytest.raises(ModelError, match="cannot read the model"):
        read_source(tmp_path / name)
