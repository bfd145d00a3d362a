"""What each name refers to, and an order in which the definitions can be worked out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ocdsl.language.meaning.suggestions import DERIVATIVE_HINT, as_derivative, suggest
from ocdsl.language.reading.places import Report
from ocdsl.language.reading.syntax import Document, Statement, SyntaxTree
from ocdsl.language.vocabulary import FUNCTIONS, TIME, builtin_name

DECLARING = ("param", "data", "horizon", "state", "control", "variable", "let", "external")


@dataclass(frozen=True, eq=False)
class Declaration:
    statement: Statement
    target: SyntaxTree

    @property
    def name(self) -> str:
        return self.target.head.word

    @property
    def kind(self) -> str:
        """The statement's keyword, or `function` for a `let` with arguments."""
        return "function" if self.target.kind == "call" else self.statement.keyword

    @property
    def parameters(self) -> list[str]:
        return [child.word for child in self.target.children[1:]] if self.kind == "function" else []

    @property
    def definition(self) -> SyntaxTree | None:
        """Its value, or the length of an unknown vector."""
        return self.target.children[1] if self.target.kind == "index" else self.statement.value


def repeated(tree: SyntaxTree, loops: tuple[SyntaxTree, ...]) -> SyntaxTree:
    """A part of a statement, within the statement's loops."""
    return SyntaxTree("generator", tree.place, (tree, *loops)) if loops else tree


def has_prime(tree: SyntaxTree) -> bool:
    return tree.kind == "prime" or any(map(has_prime, tree.children))


def mentions(tree: SyntaxTree, call: SyntaxTree | None = None) -> Iterator[tuple[SyntaxTree, SyntaxTree | None]]:
    """Each name in `tree` that no loop in it binds, with the call that it heads, if any."""
    if tree.kind == "name":
        yield tree, call
    if tree.kind == "generator":
        body, *loops = tree.children
        bound: set[str] = set()
        for name, values in (loop.children for loop in loops):
            yield from (mention for mention in mentions(values) if mention[0].word not in bound)
            bound.add(name.word)
        yield from (mention for mention in mentions(body) if mention[0].word not in bound)
        return
    for index, child in enumerate(tree.children):
        yield from mentions(child, tree if tree.kind == "call" and index == 0 else None)


class Names:
    """The declarations of a document, and the meaning of every name that is written in it."""

    def __init__(self, document: Document, report: Report) -> None:
        self._report = report
        self._excused = set(document.unread_names)
        self.declared: dict[str, Declaration] = {}
        self.meanings: dict[SyntaxTree, Declaration | str] = {}
        """A string is a built-in name or `t`. A function's own arguments and unknown names have no entry."""
        self.used: set[Declaration] = set()
        self.ambiguous: set[str] = set()
        """Names declared twice, whose uses are passed over in silence."""
        self.misspelt_derivatives: set[str] = set()
        """States whose equation may be there, as `dx/dt = ...` or the like."""
        self._needs: dict[Declaration, list[Declaration]] = {}
        self.has_horizon = bool(document.having("horizon"))
        if document.errors or document.having("state", "control"):
            self._excused.add(TIME)  # The missing horizon is reported by itself.
        for statement in document.having(*DECLARING):
            for target in statement.targets:
                self._declare(Declaration(statement, target))
        for declaration in self.declared.values():
            self._needs[declaration] = []
            if declaration.definition:
                self.resolve(declaration.definition, declaration)
        for statement in document.statements:
            self._resolve_statement(statement)

    def _declare(self, declaration: Declaration) -> None:
        name, place = declaration.name, declaration.target.head.place
        if earlier := self.declared.get(name):
            message = f"{place.quoted} is declared twice: first on line {earlier.target.place.line}"
            self._report.error(message, place, "Rename or remove one of them.")
        elif name == TIME and self.has_horizon:
            self._report.error("`t` is the time, and cannot be declared", place, "Choose another name.")
        else:
            self.declared[name] = declaration
            return
        self.ambiguous.add(name)

    def _resolve_statement(self, statement: Statement) -> None:
        if statement.region:
            self.resolve(statement.region)
        if statement.keyword not in (*DECLARING, "quadrature") and statement.value:
            for target in statement.targets:
                self.resolve(repeated(target, statement.loops), is_use=False)
            for tree in (statement.value, *statement.changes):
                self.resolve(repeated(tree, statement.loops))

    def resolve(self, tree: SyntaxTree, owner: Declaration | None = None, is_use: bool = True) -> None:
        """Look up the names in `tree`, which is part of the definition of `owner` if there is one."""
        parameters = set(owner.parameters if owner else ())
        for name, call in mentions(tree):
            if name.word in parameters or name.word in self.ambiguous:
                continue
            meaning = self.meaning(name.word, call, owner)
            if meaning is None:
                self._report_unknown(name, call, parameters)
                continue
            self.meanings[name] = meaning
            if isinstance(meaning, Declaration):
                if is_use:
                    self.used.add(meaning)
                if owner:
                    self._needs[owner].append(meaning)

    def meaning(self, word: str, call: SyntaxTree | None, owner: Declaration | None) -> Declaration | str | None:
        declaration, builtin = self.declared.get(word), builtin_name(word)
        if declaration is None:
            if builtin and word in self._excused and not call:
                return None
            return TIME if word == TIME and self.has_horizon else builtin
        if call and builtin in FUNCTIONS:
            # A shadowed function stays callable wherever the call cannot mean anything else.
            may_be_timed = declaration.kind in ("state", "control", "let") and len(call.children) == 2
            if declaration is owner or not (may_be_timed or declaration.kind in ("function", "external")):
                return builtin
        return declaration

    def _report_unknown(self, name: SyntaxTree, call: SyntaxTree | None, parameters: set[str]) -> None:
        if name.word not in self._excused:
            self._excused.add(name.word)
            hint = suggest(name.word, [*self.declared, *parameters], call is not None, self.has_horizon)
            states = [word for word, declaration in self.declared.items() if declaration.kind == "state"]
            if state := as_derivative(name.word, states):
                self._excused.add("dt")
                self.misspelt_derivatives.add(state)
                hint = DERIVATIVE_HINT
            self._report.error(f"{name.place.quoted} is not declared", name.place, hint)

    def in_order(self) -> list[Declaration]:
        """Each declaration after those that it needs, the horizon as early as may be, and no cycles."""
        done: dict[Declaration, None] = {}
        circular: set[Declaration] = set()
        for root in sorted(self.declared.values(), key=lambda declaration: declaration.kind != "horizon"):
            path = {} if root in done else {root: iter(self._needs[root])}
            stack = list(path)
            while stack:
                needed = next(path[stack[-1]], None)
                if needed is None:
                    del path[stack[-1]]
                    done[stack.pop()] = None
                elif needed in path:
                    if needed not in circular:
                        cycle = stack[stack.index(needed) :]
                        circular.update(cycle)
                        self._report_cycle(cycle)
                elif needed not in done:
                    path[needed] = iter(self._needs[needed])
                    stack.append(needed)
        return [declaration for declaration in done if declaration not in circular]

    def needing_rates(self, ordered: list[Declaration]) -> set[Declaration]:
        """Those that hold a derivative, and so can only be worked out once all states are known."""
        found: set[Declaration] = set()
        for declaration in ordered:
            if (declaration.definition and has_prime(declaration.definition)) or found & set(self._needs[declaration]):
                found.add(declaration)
        return found

    def _report_cycle(self, cycle: list[Declaration]) -> None:
        names = [declaration.name for declaration in cycle]
        chain = " -> ".join([*(names if len(names) <= 6 else [*names[:5], "..."]), names[0]])
        self._report.error(
            f"the definition of `{names[0]}` is circular: {chain}",
            cycle[0].target.head.place,
            "For an equation to be solved, declare a `variable` and write a constraint.",
        )
