"""What an editor asks about a model, in terms of offsets into its text. The model may be half written."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ocdsl.analysis.analyse import analyse, doubts
from ocdsl.errors import Diagnostic, ModelError, Source
from ocdsl.language.meaning.arrays.data import NO_VALUES, Shelf
from ocdsl.language.meaning.compiler import compile_model
from ocdsl.language.meaning.names import DECLARING, Declaration
from ocdsl.language.meaning.values import describe_shape
from ocdsl.language.model import Model
from ocdsl.language.reading.parser import parse_document
from ocdsl.language.reading.places import Place
from ocdsl.language.reading.tokens import Token, scan
from ocdsl.language.vocabulary import (
    CONSTANTS,
    FUNCTIONS,
    LINKING_WORDS,
    OPERATOR_WORDS,
    STATEMENTS,
    TIME,
    builtin_name,
    statement_keyword,
)
from ocdsl.language.writing.printing import format_statement, format_value

_SHOWN_VALUES = 40
_SECOND_WORDS = {"quadrature": ("left", "scheme"), "integer": ("control", "variable")}
_TIME_SUMMARY = "The time, from 0 to the horizon."


@dataclass(frozen=True)
class Completion:
    word: str
    kind: str
    """`keyword`, `function`, `constant` or `variable`."""
    detail: str


class Assistant:
    """Answers about one version of a text, whose newlines are LF."""

    def __init__(self, text: str, folder: Path | None = None) -> None:
        self._document = parse_document(text)
        self._model: Model | None = None
        self.errors: tuple[Diagnostic, ...] = ()
        self.warnings: tuple[Diagnostic, ...] = ()
        try:
            self._model = compile_model(Source("", text), shelf=Shelf(folder))
            self.warnings = tuple(doubts(self._model, analyse(self._model)[0]))
        except ModelError as error:
            # Data that the caller supplies is no mistake of the model's.
            self.errors = tuple(found for found in error.diagnostics if not found.message.endswith(NO_VALUES))

    @cached_property
    def _names(self) -> list[Token]:
        return [token for line in scan(self._document.text) for token in line.tokens if token.kind == "name"]

    def _name_at(self, offset: int) -> Token | None:
        return next((name for name in self._names if name.place.start <= offset <= name.place.end), None)

    def _scope(self, offset: int) -> dict[str, tuple[Place, Declaration]]:
        """Where each name that is visible at `offset` is declared; an argument belongs to its function."""
        scope: dict[str, tuple[Place, Declaration]] = {}
        for statement in self._document.having(*DECLARING):
            for target in statement.targets:
                declaration = Declaration(statement, target)
                scope.setdefault(declaration.name, (target.head.place, declaration))
                if target.kind == "call" and statement.place.start <= offset <= statement.place.end:
                    scope |= {name.word: (name.place, declaration) for name in target.children[1:]}
        return scope

    def definition(self, offset: int) -> Place | None:
        name = self._name_at(offset)
        found = self._scope(offset).get(name.word) if name else None
        return found[0] if found else None

    def hover(self, offset: int) -> tuple[Place, str] | None:
        """The word at `offset`, and Markdown about it."""
        name = self._name_at(offset)
        if name is None:
            return None
        if found := self._scope(offset).get(name.word):
            return name.place, _code(format_statement(found[1].statement)) + self._about(name.word, found[1])
        if keyword := statement_keyword(name.word):
            example, summary = STATEMENTS[keyword]
            return name.place, _code(example) + summary
        if builtin := builtin_name(name.word):
            return name.place, _code(builtin) + (FUNCTIONS | CONSTANTS)[builtin]
        return (name.place, _TIME_SUMMARY) if name.word == TIME else None

    def _about(self, word: str, declaration: Declaration) -> str:
        if word in declaration.parameters:
            return f"An argument of `{declaration.name}`."
        if (
            self._model
            and (array := {**self._model.data, **self._model.matrices}.get(word)) is not None
            and (array.size > _SHOWN_VALUES or word in self._model.data)
        ):
            return f"{describe_shape(array.shape).capitalize()}, with values from {array.min():g} to {array.max():g}."
        if self._model and (value := self._model.value_of(word)) is not None:
            return f"Value: `{format_value(value, '{:.10g}'.format)}`"
        return STATEMENTS[declaration.statement.keyword][1]

    def completions(self, offset: int) -> list[Completion]:
        """What may be typed at `offset`. The editor filters it by what has been typed so far."""
        before = self._document.text.content[:offset].rpartition("\n")[2]
        if "#" in before:
            return []
        typed = before.lower().split()
        if len(typed) == 1 + (not before[-1:].isspace()) and typed[0] in _SECOND_WORDS:
            return [Completion(word, "keyword", "") for word in _SECOND_WORDS[typed[0]]]
        words = [Completion(word, "keyword", "") for word in OPERATOR_WORDS + LINKING_WORDS]
        if not before.strip() or before.lstrip().isidentifier():
            words += [Completion(word, "keyword", summary) for word, (_, summary) in STATEMENTS.items()]
        words += [Completion(word, "function", summary) for word, summary in FUNCTIONS.items()]
        words += [Completion(word, "constant", summary) for word, summary in CONSTANTS.items()]
        if self._document.having("horizon"):
            words.append(Completion(TIME, "variable", _TIME_SUMMARY))
        kinds = {"param": "constant", "function": "function", "external": "function"}
        for word, (_, declaration) in self._scope(offset).items():
            kind = kinds.get(declaration.kind, "variable") if word == declaration.name else "variable"
            words.append(Completion(word, kind, format_statement(declaration.statement)[:200]))
        return list({completion.word: completion for completion in words}.values())


def _code(text: str) -> str:
    return f"```ocp\n{text}\n```\n"
