"""Values given for params from outside the model: `--set`, or `params=`."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocdsl.language.meaning.evaluator import Evaluator
from ocdsl.language.meaning.names import Declaration, Names, mentions
from ocdsl.language.meaning.suggestions import closest
from ocdsl.language.meaning.values import Constants, Shaped, describe_shape, numbers_of, parts, shape_of
from ocdsl.language.reading.data.arrays import as_numbers
from ocdsl.language.reading.data.error import DataError
from ocdsl.language.reading.parser import parse_expression
from ocdsl.language.reading.places import AlreadyReported, Mistake, Report, quote
from ocdsl.language.reading.syntax import SyntaxTree
from ocdsl.language.reading.syntax_errors import DECIMAL_HINT


@dataclass(frozen=True)
class Override:
    key: str
    index: tuple[int, ...]
    """Of the part or the row that is set; empty for the whole."""
    given: Any
    """An expression or a NumPy array. None if it is wrong, and has been reported."""


def read_overrides(params: Mapping[str, object], names: Names, report: Report) -> dict[Declaration, list[Override]]:
    overrides: dict[Declaration, list[Override]] = {}
    settable = {
        name: declaration
        for name, declaration in names.declared.items()
        if declaration.kind == "data" or (declaration.kind in ("param", "horizon") and declaration.statement.value)
    }
    for key, value in params.items():
        part = re.fullmatch(r"(.+?)((?:\[[0-9]{1,9}\])+)", str(key))
        name, index = (part[1], tuple(map(int, re.findall("[0-9]+", part[2])))) if part else (str(key), ())
        if name not in settable:
            _report_unknown(name, settable, names, report)
            continue
        declaration, given = settable[name], None
        with report.attempt(declaration.target.place):
            try:
                given = _expression(value, declaration, names) if isinstance(value, str) else as_numbers(value)
            except (Mistake, DataError) as mistake:
                raise _about(key, mistake) from None
        overrides.setdefault(declaration, []).append(Override(key, index, given))
    return overrides


def _report_unknown(name: str, settable: Iterable[str], names: Names, report: Report) -> None:
    if declaration := names.declared.get(name):
        kind = "free horizon" if declaration.kind == "horizon" else declaration.statement.keyword
        message = f"{quote(name)} cannot be set: it is declared as {'an' if kind == 'external' else 'a'} {kind}"
        report.error(message, declaration.target.place, "Only a param, data or a fixed horizon can be set.")
    elif not report.errors:
        known, meant = list(settable), closest(name, settable)
        hint = f"It has: {', '.join(known[:20])}." if known else "It has no params."
        report.error(f"the model has no param {quote(name)}", hint=f"Did you mean `{meant}`?" if meant else hint)


def _about(key: str, mistake: Mistake | DataError) -> Mistake:
    return Mistake(f"in the value given for {quote(key)}: {mistake.message}", hint=mistake.hint or "")


def _expression(text: str, declaration: Declaration, names: Names) -> SyntaxTree:
    tree = parse_expression(text)
    for name, call in mentions(tree):
        if names.meaning(name.word, call, declaration) is None:
            raise Mistake(f"{name.place.quoted} is not declared", hint="Give a number, such as 2 or 1/3.")
    names.resolve(tree, declaration)
    return tree


def overridden(default: Shaped, overrides: list[Override], evaluator: Evaluator) -> Any:
    """A param's numbers. A part of the default that is set anew may be one that has no value."""
    if isinstance(default, Constants):
        if not overrides:
            return default.numbers
        numbers = default.numbers.copy()
    else:
        numbers = np.array([np.nan if part.fault else part.value for part in parts(default)]).reshape(shape_of(default))
    _set_parts(numbers, overrides, evaluator)
    for part, number in zip(() if isinstance(default, Constants) else parts(default), numbers.flat, strict=False):
        if np.isnan(number):
            part.checked()
    return numbers


def replaced(default: Callable[[], Any], overrides: list[Override], evaluator: Evaluator) -> Any:
    """A data vector's numbers. The default is not needed if the whole is replaced."""
    whole = [override for override in overrides if not override.index]
    numbers = np.array(_numbers(whole[-1], evaluator) if whole else default(), ndmin=1)
    numbers = numbers.ravel() if numbers.shape[1:] == (1,) else numbers
    if whole and (numbers.ndim > 1 or not np.isfinite(numbers).all()):
        problem = f"it is {describe_shape(numbers.shape)}" if numbers.ndim > 1 else "it holds an infinite number"
        raise _about(whole[-1].key, Mistake(problem, hint="Data is a vector of finite numbers: give one column."))
    _set_parts(numbers, [override for override in overrides if override.index], evaluator)
    return numbers


def _numbers(override: Override, evaluator: Evaluator) -> Any:
    if override.given is None:
        raise AlreadyReported
    if not isinstance(override.given, SyntaxTree):
        return override.given
    try:
        value = evaluator.operand(override.given).shaped()
        evaluator.forbid(override.given, value, ~0, "a constant")
        return numbers_of(value)
    except Mistake as mistake:
        raise _about(override.key, mistake) from None


def _set_parts(numbers: Any, overrides: list[Override], evaluator: Evaluator) -> None:
    may_be_infinite = np.isinf(numbers)
    for override in sorted(overrides, key=lambda override: len(override.index)):
        given, index = _numbers(override, evaluator), override.index
        if len(index) > numbers.ndim or any(at >= length for at, length in zip(index, numbers.shape, strict=False)):
            message = f"the param is {describe_shape(numbers.shape)}, and has no part {', '.join(map(str, index))}"
            raise _about(override.key, Mistake(message))
        shape = numbers[index].shape
        if given.shape != shape and (
            given.size != numbers[index].size or given.shape[1:] not in ((), (1,)) or shape[1:] not in ((), (1,))
        ):
            is_flat, count = max(len(shape), given.ndim) < 2, numbers[index].size
            expected = f"{count} number" + "s" * (count != 1) if is_flat else describe_shape(shape)
            message = f"expected {expected}, not {given.size if is_flat else describe_shape(given.shape)}"
            hint = f"A vector is (1, 2). {DECIMAL_HINT} One whose length may change is declared with `data`."
            raise _about(override.key, Mistake(message, hint=hint))
        given = given.reshape(shape)
        if (is_wrong := np.isinf(given) & ~may_be_infinite[index]).any():
            raise _about(override.key, Mistake(f"{given[is_wrong][0]} is not a finite number"))
        numbers[index] = given
