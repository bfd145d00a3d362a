"""From text to syntax trees, by the grammar in `grammar/ocp.lark`."""

import contextlib
import importlib.util
import os
import zlib
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import lark
from lark import Lark, UnexpectedToken
from lark.lexer import Lexer

from ocdsl.language import limits
from ocdsl.language.reading.places import Mistake, Place, Text
from ocdsl.language.reading.reductions import Reductions, Terminal
from ocdsl.language.reading.splitting import check_brackets, compares, split_statements
from ocdsl.language.reading.syntax import Document, Statement, SyntaxTree
from ocdsl.language.reading.syntax_errors import explain, explain_stray
from ocdsl.language.reading.tokens import Token, scan
from ocdsl.language.vocabulary import LINKING_WORDS, OPERATOR_WORDS, statement_keyword
from ocdsl.resources import shipped


class _FedLexer(Lexer):
    """Hands Lark the terminals that it was given as its text."""

    def __init__(self, configuration: Any) -> None:
        pass

    def lex(self, terminals: Any) -> Iterator[Any]:  # type: ignore[override]
        return iter(terminals)


@cache
def _grammar() -> tuple[Lark, dict[str, str]]:
    """The parser, and its name for each keyword and sign."""
    text = (shipped("grammar") / "ocp.lark").read_text(encoding="utf-8")
    options: dict[str, Any] = {"parser": "lalr", "lexer": _FedLexer, "start": ["statement", "expressions"]}
    options |= {"transformer": Reductions(), "keep_all_tokens": True, "maybe_placeholders": False}
    # Making the tables takes longer than solving a small model, so they are kept where Python keeps its bytecode.
    key = zlib.crc32(f"{text}{lark.__version__}".encode())
    tables = Path(importlib.util.cache_from_source(__file__)).with_suffix(f".{key:x}.lark")
    draft = tables.with_suffix(f".{os.getpid()}")
    if os.access(tables, os.R_OK):
        parser = Lark(text, cache=str(tables), **options)
    elif os.access(tables.parent, os.W_OK):
        parser = Lark(text, cache=str(draft), **options)
        with contextlib.suppress(OSError):
            draft.replace(tables)
    else:
        parser = Lark(text, **options)
    return parser, {terminal.pattern.value: terminal.name for terminal in parser.terminals}


@lru_cache(maxsize=16)
def parse_document(content: str) -> Document:
    """Every statement of a model. Mistakes are collected, not raised."""
    if len(content) > limits.FILE_SIZE:
        text = Text("")
        message = f"the model is too large: the limit is {limits.FILE_SIZE:,} characters"
        return Document(text, (), (Mistake(message, Place(text, 0, 0)).diagnostic,), frozenset())
    text = Text(content)
    groups = split_statements(scan(text))
    results = [_try_statement(tokens, statement_keyword(tokens[0].word)) for tokens in groups]
    declared = {
        target.head.word
        for result in results
        if isinstance(result, list)
        for statement in result
        for target in statement.targets
        if statement.keyword not in ("guess", "dynamics")
    }
    statements: list[Statement] = []
    mistakes: list[Mistake] = []
    unread: set[str] = set()
    for tokens, result in zip(groups, results, strict=True):
        # After `state control`, the line `control' = 1` starts with a name.
        if tokens[0].word in declared and statement_keyword(tokens[0].word):
            result = _try_relation(tokens) or result
        if isinstance(result, Mistake):
            mistakes.append(result)
            unread.update(token.word for token in tokens if token.kind == "name")
        else:
            statements += result
    errors = tuple(mistake.diagnostic for mistake in mistakes[: limits.REPORTED_ERRORS])
    return Document(text, tuple(statements), errors, frozenset(unread))


def parse_expression(content: str) -> SyntaxTree:
    """An expression on its own; several with commas between them are a vector. Raises `Mistake`."""
    if len(content) > limits.FILE_SIZE:
        raise Mistake(f"the expression is too large: the limit is {limits.FILE_SIZE:,} characters")
    tokens = [token for line in scan(Text(content)) for token in line.tokens]
    if not tokens:
        raise Mistake("the expression is empty")
    return _parse(tokens, "expressions", None)


def _try_statement(tokens: list[Token], keyword: str | None) -> list[Statement] | Mistake:
    try:
        return _parse(tokens, "statement", keyword)
    except Mistake as mistake:
        return mistake.with_traceback(None)


def _try_relation(tokens: list[Token]) -> list[Statement] | None:
    """The tokens as an equation or a constraint, if they can be read as one."""
    result = _try_statement(tokens, None)
    relates = compares([token.word.lower() for token in tokens])
    return result if relates and isinstance(result, list) else None


def _parse(tokens: list[Token], start: str, keyword: str | None) -> Any:
    if (stray := next((at for at, token in enumerate(tokens) if token.kind == "stray"), None)) is not None:
        raise explain_stray(tokens, stray, keyword)
    check_brackets(tokens)
    parser, names = _grammar()
    state: Any = parser.parse_interactive(start=start)
    at = 0
    try:
        for at, token in enumerate(tokens):
            if token.kind == "sign":
                terminal = names[token.word]
            elif at == 0 and keyword:
                terminal = names[keyword]
            elif (
                at == 1
                and keyword == "integer"
                and token.word.lower() in ("state", "control", "variable")
                or token.word.lower() in OPERATOR_WORDS + LINKING_WORDS
                and _is_operator(token, state.choices(), names)
            ):
                terminal = names[token.word.lower()]
            else:
                terminal = token.kind.upper()
            state.feed_token(Terminal(terminal, token))
        at = len(tokens)
        return state.feed_token(Terminal("$END", tokens[-1]))
    except UnexpectedToken:
        raise explain(tokens, at, keyword) from None


def _is_operator(token: Token, expected: dict[str, Any], names: dict[str, str]) -> bool:
    """`in`, `and` and `or` with a capital are names wherever they cannot be operators. So are `for` and `from`."""
    word = token.word.lower()
    return token.word in OPERATOR_WORDS or word in ("not", "else") or names[word] in expected
