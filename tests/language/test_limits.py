from pathlib import Path

import numpy as np
import pytest
from language.support import CART, compiled

from ocdsl.analysis.analyse import MAX_JUMPS
from ocdsl.analysis.flattening.times import MAX_SWITCHES
from ocdsl.errors import ModelError
from ocdsl.language import limits
from ocdsl.language.meaning.budget import Budget
from ocdsl.language.meaning.constants import fold, fold_arrays
from ocdsl.language.reading.decoding import decode, read_bytes
from ocdsl.language.writing.printing import format_model
from ocdsl.language.writing.typesetting import latex_lines


def chain(count, first, link):
    """Definitions 0 to `count`, each made from the one before."""
    return "\n".join([first, *(link.format(n=n, p=n - 1) for n in range(1, count + 1))]) + "\n"


LONG = "param p = linspace(0, 1, 2000000)\n"
"""It also raises the limit on operations as far as it goes."""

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
    "arrays in all": (LONG + chain(40, "let a0 = p", "let a{n} = a{p} + 1"), "60,000,000 in all"),
    "temporary arrays": (LONG + "let a = p" + " - p" * 300, "60,000,000 in all"),
    "gathered arrays": (LONG + "let a = sum(" + "p, " * 40 + "p)", "in all"),
    "splines": (LONG + "".join(f"x <= spline(x, p, p + {n})\n" for n in range(5)), "60,000,000 in all"),
    "wide sum": (LONG + "let a = p" + " + p" * 300, "too much work"),
    "repeated products": (LONG + "x <= sum(dot(p, p) for i in range(200))", "too much work"),
    "matrix powers": ("let A = eye(1400)\nlet B = A" + " @ A" * 10, "too much work"),
    "repeated look-ups": (LONG + "u <= sum(hold(p) for i in range(40))", "too much work"),
    "joined arrays": (LONG + "let a = (" + "p, " * 1000 + ")", "2,000,000"),
    "repeated rows": ("let a = ones(2, 1000000)[zeros(100000)]", "2,000,000"),
    "stacked rows": ("variable q[5000]\nlet a = [q for i in range(5000)]", "2,000,000"),
    "set": ("let r = range(10000)\nx in {" + "r, " * 300 + "r}", "2,000,000"),
    "empty matrix": ("let a = zeros(0, 1e300)", "2,000,000"),
    "picked row": ("integer variable n in [0, 1]\nlet a = ones(2, 1000000)[n]", "too long"),
    "spaced unknowns": ("let a = linspace(x, 1, 2000000)", "too long"),
}


@pytest.mark.parametrize(("lines", "words"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_past_a_limit_there_is_one_refusal_with_a_line(lines, words):
    with pytest.raises(ModelError) as caught:
        compiled(CART + lines)
    assert words in caught.value.message
    assert "the limit is" in caught.value.message
    assert caught.value.line is not None
    assert len(caught.value.diagnostics) == 1


@pytest.mark.parametrize(
    "lines",
    [
        "x <= i + j + k for i in range(1000) for j in range(1000) for k in range(1000)",
        "variable q[1000]\nq <= i for i in range(10000)",
        "variable q[1000]\nlet b = sum(sum(sin(q + x))(i / 10000) for i in range(10000))",
        "param A = eye(1400)\nlet b = A * x",
        "param A = ones(1400, 1400)\nvariable q[1400]\nlet b = A @ q",
        "variable q[10000] in {range(10000)}",
    ],
)
def test_work_that_is_sure_to_be_too_much_is_not_done(lines, monkeypatch):
    spent, spend = [], Budget.spend
    monkeypatch.setattr(Budget, "spend", lambda budget, work: spend(budget, work) or spent.append(work))
    with pytest.raises(ModelError, match="too many operations"):
        compiled(CART + LONG + lines)
    assert sum(spent) < limits.MOST_WORK / 2


def test_a_loop_whose_first_round_is_costly_is_not_refused_for_it():
    lines = "variable q[2000]\nlet f(a) = sum(sin(q + a))\nf(1) <= i for i in range(5000)"
    assert len(compiled(CART + lines).point_constraints) > 5000


def test_arrays_take_room_only_for_what_is_made_of_them():
    aliases = chain(100, "param a0 = p", "param a{n} = a{p}")
    model = compiled(CART + LONG + aliases + "param s = sum(sum(a100[i : i + 2]) for i in range(1000))")
    assert model.value_of("s") == pytest.approx(1000**2 / 1999999)


def test_a_long_statement_is_held_once_for_all_its_warnings():
    model = compiled(CART + "control w[50]\nw' = x")
    spans = [warning.span for warning in model.warnings if "is a control" in warning.message]
    assert (len(spans), len(set(map(id, spans)))) == (50, 1)


@pytest.mark.parametrize("operation", ["floor", "ceil", "round", "sign", "mod"])
def test_a_jump_of_an_array_is_that_of_each_number(operation):
    numbers = [0.0, -0.0, 0.3 / 0.1, -0.3 / 0.1, 0.3, -0.3, 0.5, -0.5, 2.5, 0.5 - 1e-16, 3 - 1e-9, 1e-300, 1e300]
    others = [0.1] * (operation == "mod")
    folded = fold_arrays(operation, [np.array(numbers), *others]).tolist()
    assert list(map(repr, folded)) == [repr(fold(operation, [number, *others])) for number in numbers]


def test_a_file_without_end_or_past_its_limit_is_refused(tmp_path):
    (file := tmp_path / "file").write_bytes(b"12345")
    assert read_bytes(file, 5) == b"12345"
    for path in (file, "/dev/zero"):
        with pytest.raises(OSError, match="the limit is 4 bytes"):
            read_bytes(path, 4)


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
