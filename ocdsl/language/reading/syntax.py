"""The syntax tree: a model as it was written. Trees are cached and shared, so nothing changes one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ocdsl.errors import Diagnostic
from ocdsl.language import limits
from ocdsl.language.reading.places import Mistake, Place, Text
from ocdsl.language.reading.tokens import Token

Kind = Literal[
    "number",
    "name",
    "group",  # (a)
    "vector",
    "rows",  # [a, b]
    "set",
    "change",  # x := value
    "text",
    "generator",  # what is repeated, then the loops
    "loop",  # the name, then the values
    "slice",  # start, stop and perhaps step
    "blank",  # a part of a slice that is left out
    "call",  # what is called, then the arguments
    "index",
    "prime",
    "sign",  # +a or -a
    "power",
    "product",
    "sum",
    "comparison",
    "in",
    "not in",
    "not",
    "and",
    "or",
    "branch",  # condition: value
    "otherwise",  # else: value
]


class SyntaxTree:
    """An expression. `tokens` holds its name or number, or the operators between its children."""

    __slots__ = ("children", "depth", "kind", "place", "tokens")

    def __init__(
        self, kind: Kind, place: Place, children: tuple[SyntaxTree, ...] = (), tokens: tuple[Token, ...] = ()
    ) -> None:
        self.kind = kind
        self.place = place
        self.children = children
        self.tokens = tokens
        self.depth: int = 1 + max(child.depth for child in children) if children else 0
        if self.depth > limits.NESTING:
            raise too_deep(place)

    @property
    def word(self) -> str:
        return self.tokens[0].word

    @property
    def head(self) -> SyntaxTree:
        """The `q` of `q[3]`, or the `f` of `f(a, b)`."""
        return self.children[0] if self.kind in ("index", "call") else self

    @property
    def text(self) -> str:
        """Without its quotes."""
        return self.word[1:-1]

    @property
    def ungrouped(self) -> SyntaxTree:
        return self.children[0].ungrouped if self.kind == "group" else self


@dataclass(frozen=True, eq=False)
class Statement:
    """One statement, or one of several that share a keyword, as in `param k = 1, m = 2`."""

    keyword: str
    """One of `vocabulary.STATEMENTS`, `dynamics` or `constraint`."""
    place: Place
    targets: tuple[SyntaxTree, ...] = ()
    """What is declared, guessed or differentiated."""
    value: SyntaxTree | None = None
    """What stands after `=`, or after a keyword that takes no target."""
    region: SyntaxTree | None = None
    """What stands after the `in` of a declaration."""
    loops: tuple[SyntaxTree, ...] = ()
    heading: str | None = None
    file: SyntaxTree | None = None
    """Where a data vector is found."""
    is_integer: bool = False
    changes: tuple[SyntaxTree, ...] = ()
    """What a reset does. Its time or its condition is the `value`."""


@dataclass(frozen=True)
class Document:
    """The statements of a text that parse, and the mistakes of those that do not."""

    text: Text
    statements: tuple[Statement, ...]
    errors: tuple[Diagnostic, ...]
    unread_names: frozenset[str]
    """The names in the statements that do not parse, any of which those may have declared."""

    def having(self, *keywords: str) -> list[Statement]:
        return [statement for statement in self.statements if statement.keyword in keywords]


def too_deep(place: Place | None) -> Mistake:
    return Mistake(
        f"this is nested too deeply: the limit is {limits.NESTING} levels",
        place,
        "Name some of its parts with `let`.",
    )
