from pathlib import Path

import pytest
from language.support import CART, compiled

from ocdsl.analysis.analyse import MAX_JUMPS
from ocdsl.analysis.flattening.times import MAX_SWITCHES
from ocdsl.errors import ModelError
from ocdsl.language import limits
from ocdsl.language.reading.decoding import decode
from ocdsl.language.writing.printing import format_model
from ocdsl.language.writing.typesetting import latex_lines


def chain(count, first, link):
    """Definitions 0 to `count`, each made from the one before."""
    return "\n".join([first, *(link.format(n=n, p=n - 1) for n in range(1, count + 1))]) + "\n"


PAST_A_LIMIT = {
    "size": ("#" * limits.FILE_SIZE, "too large"),
    "digits": ("x <= " + "1" * 5000, "too long"),
    "calls": ("x <= " + "sin(" * 5000 + "x" + ")" * 5000, "nested too deeply"),
    "signs": ("x <= " + "-" * 5000 + "1", "nested too deeply"),
    "powers": ("x <= " + "x^" * 5000 + "1", "nested too deeply"),
    "indices": ("x <= X" + "[0]" * 5000, "nested too deeply"),
    "functions": (chain(500, "let f0(a) = a", "let f{n}(a) = f{p}(a)") + "x <= f500(1)", "nested too deeply"),
    "steps": ("steps 1e12", "too many steps"),
    "vector": ("variable q[1e9]", "too long"),
    "tower": ("x <= 9^9^9^9", "exponent"),
    "exponent": ("(2 * x)^(10^10) <= 1", "exponent"),
    "doubling": (chain(60, "let a0 = x", "let a{n} = a{p} * a{p}"), "too many operations"),
    "depth": (chain(2000, "let a0 = x", "let a{n} = sin(a{p})"), "expands too deeply"),
    "branching": (
        chain(20, "let f0(a) = a", "let f{n}(a) = (f{p}(sin(a)), f{p}(cos(a)))[0]") + "x <= f20(x)",
        "too many operations",
    ),
    "vectors": ("variable q[5000]\n" + "".join(f"q <= {n}\n" for n in range(200)), "too many operations"),
    "polygon": ("X(T) in polygon(" + "(0, 1), " * 501 + ")", "too many vertices"),
}


@pytest.mark.parametrize(("lines", "words"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_past_a_limit_there_is_one_refusal_with_a_line(lines, words):
    with pytest.raises(ModelError) as caught:
        compiled(CART + lines)
    assert words in caught.value.message
    assert "the limit is" in caught.value.message
    assert caught.value.line is not None
    assert len(caught.value.diagnostics) == 1


def test_a_huge_file_is_not_decoded():
    with pytest.raises(ModelError, match="too large"):
        decode(b" " * (5 * limits.FILE_SIZE), "huge.ocp")


WITHIN_THE_LIMITS = {
    "nesting": "x <= " + "sin(" * (limits.NESTING - 2) + "x" + ")" * (limits.NESTING - 2),
    "cases": "x <= " + "cases(t < 1: " * 38 + "1" + ", else: 0)" * 38,
    "functions": chain(70, "let f0(a) = a", "let f{n}(a) = f{p}(a)") + "x <= f70(1)",
    "depth": chain(limits.EXPANDED_DEPTH - 2, "let a0 = x", "let a{n} = sin(a{p})") + "a148(T) <= 1",
    "aliases": "x <= a3000\n" + "\n".join(chain(3000, "let a0 = v", "let a{n} = a{p}").splitlines()[::-1]),
    "sum": "x <= " + " + ".join(["v"] * 5000),
    "vector": "variable q[5000]\nsum(q^2) <= 1",
    "polygons": "cases("
    + "".join(f"X(T) in polygon(({n}, 0), ({n + 1}, 0), ({n}.5, 1), ({n}.5, 2), ({n}, 3)): {n}, " for n in range(200))
    + "else: 0) <= 1",
}


@pytest.mark.parametrize("lines", WITHIN_THE_LIMITS.values(), ids=WITHIN_THE_LIMITS)
def test_large_models_within_the_limits_compile_and_print(lines):
    model = compiled(CART + lines)
    assert len(model.path_constraints) + len(model.point_constraints) == 2
    assert len(latex_lines(model)) == len(format_model(model).splitlines())


def test_the_reference_states_every_limit():
    reference = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
    section = reference.partition("## Limits")[2].replace(", ", " ")
    stated = vars(limits) | {"JUMPS": MAX_JUMPS, "SWITCHES": MAX_SWITCHES}
    assert [name for name, value in stated.items() if name.isupper() and f" {value:,} " not in section] == []
