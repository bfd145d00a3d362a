"""A model as canonical `.ocp` text."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ocdsl.language.model import Model
from ocdsl.language.reading.parser import parse_document, parse_expression
from ocdsl.language.reading.syntax import Statement, SyntaxTree


def format_model(model: Model) -> str:
    """Text that compiles to an equal model: one statement a line, evenly spaced, without comments."""
    return "".join(f"{format_statement(statement)}\n" for statement in effective_statements(model))


def effective_statements(model: Model) -> list[Statement]:
    """The model's statements, with the params and steps that were given in place of those written."""
    statements = []
    for statement in parse_document(model.source.text).statements:
        if statement.targets and statement.targets[0].kind == "name" and statement.targets[0].word in model.overridden:
            if statement.keyword == "data":
                statement = replace(statement, heading=None, file=None)
            elif statement.keyword in ("param", "horizon"):
                text = format_value(model.value_of(statement.targets[0].word)).replace("inf", "∞")
                is_pair = statement.value is not None and statement.value.kind == "rows"
                statement = replace(statement, value=parse_expression(f"[{text[1:-1]}]" if is_pair else text))
        if not (statement.keyword == "steps" and model.steps_overridden):
            statements.append(statement)
        if statement.keyword == "horizon" and model.steps_overridden:
            statements.append(Statement("steps", statement.place, value=parse_expression(str(model.steps))))
    return statements


def format_number(value: float) -> str:
    return repr(value).removesuffix(".0")


def format_value(value: Any, number: Callable[[float], str] = format_number) -> str:
    """A number, a list of numbers, or a list of rows."""
    if not isinstance(value, list):
        return number(value)
    items = [format_value(item, number) for item in value]
    return f"[{', '.join(items)}]" if isinstance(value[0], list) else format_vector(items)


def format_vector(items: list[str]) -> str:
    return f"({', '.join(items)}{',' * (len(items) == 1)})"


def format_statement(statement: Statement) -> str:
    targets = ", ".join(map(format_tree, statement.targets))
    value = format_tree(statement.value) if statement.value else ""
    value = " ".join([value, *map(format_tree, statement.loops)])
    if statement.keyword == "dynamics":
        return f"{targets}' = {value}"
    if statement.changes:
        return f"{statement.keyword} {value}: {', '.join(map(format_tree, statement.changes))}"
    if statement.keyword == "data":
        heading = "" if statement.heading is None else f' = "{statement.heading}"'
        return f"data {targets}{heading}" + (f" from {statement.file.word}" if statement.file else "")
    if statement.keyword == "constraint":
        return value
    words = ["integer" * statement.is_integer, statement.keyword, targets, "=" if targets and value else "", value]
    if statement.region:
        words += "in", format_tree(statement.region)
    return " ".join(filter(None, words))


def format_tree(tree: SyntaxTree) -> str:
    """Brackets are nodes of the tree, so none need adding."""
    items = [format_tree(child) for child in tree.children]
    match tree.kind:
        case "name" | "number":
            return tree.word
        case "vector":
            return format_vector(items)
        case "call":
            return f"{items[0]}({', '.join(items[1:])})"
        case "index":
            return f"{items[0]}[{', '.join(items[1:])}]"
        case "slice" | "blank":
            return ":".join(items)
        case "generator":
            return " ".join(items)
        case "set":
            return "{" + ", ".join(items) + "}"
        case "rows":
            return f"[{', '.join(items)}]"
        case "sign":
            return tree.word + items[0]
        case "sum" | "product" | "comparison" | "and" | "or":
            pairs = zip(tree.tokens, items[1:], strict=True)
            return items[0] + "".join(f" {token.word.lower()} {item}" for token, item in pairs)
    return _PATTERNS[tree.kind].format(*items)


_PATTERNS = {
    "group": "({})",
    "change": "{} := {}",
    "loop": "for {} in {}",
    "prime": "{}'",
    "power": "{}^{}",
    "in": "{} in {}",
    "not in": "{} not in {}",
    "not": "not {}",
    "branch": "{}: {}",
    "otherwise": "else: {}",
}
