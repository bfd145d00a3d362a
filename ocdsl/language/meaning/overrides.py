"""Values given for params from outside the model: `--set`, or `params=`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ocdsl.language.meaning.evaluator import Evaluator
from ocdsl.language.meaning.names import Declaration, Names, mentions
from ocdsl.language.meaning.suggestions import closest
from ocdsl.language.meaning.values import Numeric, describe, parts
from ocdsl.language.reading.parser import parse_expression
from ocdsl.language.reading.places import Mistake, Report, quote
from ocdsl.language.reading.syntax import Tree
from ocdsl.language.reading.syntax_errors import DECIMAL_HINT


@dataclass(frozen=True)
class Override:
    key: str
    index: int | None
    """The part that is set, or None for the whole param."""
    given: Tree | list[float]


def read_overrides(params: Mapping[str, object], names: Names, report: Report) -> dict[Declaration, list[Override]]:
    overrides: dict[Declaration, list[Override]] = {}
    settable = {
        name: declaration
        for name, declaration in names.declared.items()
        if declaration.kind in ("param", "horizon") and declaration.statement.value
    }
    for key, value in params.items():
        part = re.fullmatch(r"(.+)\[([0-9]{1,9})\]", str(key))
        name = part[1] if part else str(key)
        if name not in settable:
            _report_unknown(name, settable, names, report)
            continue
        declaration = settable[name]
        with report.attempt(declaration.target.place):
            try:
                given = _expression(value, declaration, names) if isinstance(value, str) else _numbers(value)
            except Mistake as mistake:
                raise _about(key, mistake) from None
            overrides.setdefault(declaration, []).append(Override(key, int(part[2]) if part else None, given))
    return overrides


def _report_unknown(name: str, settable: Iterable[str], names: Names, report: Report) -> None:
    if declaration := names.declared.get(name):
        kind = "free horizon" if declaration.kind == "horizon" else declaration.statement.keyword
        message = f"{quote(name)} cannot be set: it is declared as {'an' if kind == 'external' else 'a'} {kind}"
        report.error(message, declaration.target.place, "Only a param or a fixed horizon can be set.")
    elif not report.errors:
        known, meant = list(settable), closest(name, settable)
        hint = f"It has: {', '.join(known[:20])}." if known else "It has no params."
        report.error(f"the model has no param {quote(name)}", hint=f"Did you mean `{meant}`?" if meant else hint)


def _about(key: str, mistake: Mistake) -> Mistake:
    return Mistake(f"in the value given for {quote(key)}: {mistake.message}", hint=mistake.hint)


def _expression(text: str, declaration: Declaration, names: Names) -> Tree:
    tree = parse_expression(text)
    if tree.kind == "interval":  # A list, as Python and JSON write it.
        tree = Tree("vector", tree.place, tree.children)
    for name, call in mentions(tree):
        if names.meaning(name.word, call, declaration) is None:
            raise Mistake(f"{name.place.quoted} is not declared", hint="Give a number, such as 2 or 1/3.")
    names.resolve(tree, declaration)
    return tree


def _numbers(value: Any) -> list[float]:
    value = value.tolist() if hasattr(value, "tolist") else value
    is_sequence = isinstance(value, Sequence) and not isinstance(value, bytes | bytearray)
    items = value if is_sequence else [value]
    try:
        if not any(isinstance(item, str | bytes | bytearray) for item in items):
            return [float(item) for item in items]
    except OverflowError:
        raise Mistake("it is not a finite number") from None
    except (TypeError, ValueError):
        pass
    raise Mistake("expected a real number, a flat sequence of them, or a string such as '1/3'")


def overridden(default: Numeric, overrides: list[Override], evaluator: Evaluator) -> dict[int, float]:
    """The new value of each part of a param that is set."""
    values: dict[int, float] = {}
    for override in sorted(overrides, key=lambda override: override.index is not None):
        try:
            values |= _new_values(default, override, evaluator)
        except Mistake as mistake:
            raise _about(override.key, mistake) from None
    return values


def _new_values(default: Numeric, override: Override, evaluator: Evaluator) -> dict[int, float]:
    given, old = override.given, parts(default)
    if isinstance(given, Tree):
        value = evaluator.operand(given).numeric()
        evaluator.forbid(given, value, ~0, "a constant")
        given = [part.checked().value for part in parts(value)]
    indices = range(len(old)) if override.index is None else [override.index]
    if override.index is not None and (override.index >= len(old) or not isinstance(default, tuple)):
        raise Mistake(f"the param is {describe(default)}, and has no part {override.index}")
    if len(given) != len(indices):
        expected = f"{len(indices)} number" + "s" * (len(indices) != 1)
        raise Mistake(f"expected {expected}, not {len(given)}", hint=f"A vector is (1, 2). {DECIMAL_HINT}")
    for index, number in zip(indices, given, strict=True):
        if math.isnan(number) or (math.isinf(number) and not math.isinf(old[index].value)):
            raise Mistake(f"{number} is not a finite number")
    return dict(zip(indices, given, strict=True))
