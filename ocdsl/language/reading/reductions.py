"""What each rule of the grammar makes of its parts. Lark calls these methods by the rules' names."""

from collections.abc import Sequence
from typing import Any

from ocdsl.language.reading.places import Mistake, Place
from ocdsl.language.reading.syntax import Kind, Statement, SyntaxTree
from ocdsl.language.reading.tokens import Token
from ocdsl.language.vocabulary import STATEMENTS, TIME


class Terminal:
    """A token as Lark's parser takes it: with the name that the grammar has for it."""

    __slots__ = ("token", "type")

    def __init__(self, type: str, token: Token) -> None:
        self.type = type
        self.token = token

    @property
    def place(self) -> Place:
        return self.token.place


Parts = Sequence[Any]


def _place(parts: Parts) -> Place:
    return parts[0].place.through(parts[-1].place)


def _trees(parts: Parts) -> tuple[SyntaxTree, ...]:
    return tuple(part for part in parts if isinstance(part, SyntaxTree))


def _tree(kind: Kind, parts: Parts) -> SyntaxTree:
    tokens = tuple(part.token for part in parts if isinstance(part, Terminal))
    return SyntaxTree(kind, _place(parts), _trees(parts), tokens)


def _rule(kind: Kind) -> Any:
    return staticmethod(lambda parts: _tree(kind, parts))


class Reductions:
    name = _rule("name")
    number = _rule("number")
    call = _rule("call")
    index = _rule("index")
    prime = _rule("prime")
    power = _rule("power")
    product = _rule("product")
    sum = _rule("sum")
    comparison = _rule("comparison")
    conjunction = _rule("and")
    expression = _rule("or")
    branch = _rule("branch")
    otherwise = _rule("otherwise")
    rows = _rule("rows")
    text = _rule("text")
    set = _rule("set")
    change = _rule("change")
    loop = _rule("loop")
    generator = _rule("generator")

    def slice(self, parts: Parts) -> SyntaxTree:
        bounds = [SyntaxTree("blank", parts[0].place)]
        for part in parts:
            bounds[-1:] = [part] if isinstance(part, SyntaxTree) else [bounds[-1], SyntaxTree("blank", part.place)]
        return SyntaxTree("slice", _place(parts), tuple(bounds))

    def brackets(self, parts: Parts) -> SyntaxTree:
        return _tree("group" if len(parts) == 3 else "vector", parts)

    def prefix(self, parts: Parts) -> SyntaxTree:
        return _tree("not" if parts[0].token.kind == "name" else "sign", parts)

    def membership(self, parts: Parts) -> SyntaxTree:
        return _tree("in" if len(parts) == 3 else "not in", parts)

    def expressions(self, parts: Parts) -> SyntaxTree:
        return parts[0] if len(parts) == 1 else _tree("vector", parts)

    def binding(self, parts: Parts) -> tuple[SyntaxTree, ...]:
        return _trees(parts)

    unknown = column = binding

    def bindings(self, parts: Parts) -> list[Statement]:
        keyword = parts[0].type.lower()
        statements: list[Statement] = []
        loops = _trees(parts)
        if loops and keyword != "guess":
            hint = f"For a vector, put it in brackets: {keyword} v = (i^2 for i in range(5))."
            raise Mistake(f"a `{keyword}` cannot be repeated with `for`", loops[0].place, hint)
        for target, value in parts[1 : len(parts) - len(loops) : 2]:
            _check_target(keyword, target)
            place = _place([target if statements else parts[0], value, *loops])
            statements.append(Statement(keyword, place, (target,), value, loops=loops))
        return statements

    def data(self, parts: Parts) -> list[Statement]:
        file = next(iter(_trees(parts)), None)
        columns = [part for part in parts if isinstance(part, tuple)]
        place = _place([parts[0], file or columns[-1][-1]])
        return [
            Statement("data", place, (name,), heading=heading[0].text if heading else None, file=file)
            for name, *heading in columns
        ]

    def unknowns(self, parts: Parts) -> list[Statement]:
        """An `in` bounds all the names since the one before it."""
        is_integer = parts[0].type == "INTEGER"
        keyword = parts[is_integer].type.lower()
        statements: list[Statement] = []
        targets: list[SyntaxTree] = []
        for item in parts[1 + is_integer :: 2]:
            targets.append(item[0])
            region = item[1] if len(item) == 2 else None
            if region or item is parts[-1]:
                place = _place([targets[0] if statements else parts[0], item[-1]])
                statements.append(Statement(keyword, place, tuple(targets), region=region, is_integer=is_integer))
                targets = []
        return statements

    def reset(self, parts: Parts) -> list[Statement]:
        trigger, *changes = _trees(parts)
        return [Statement(parts[0].type.lower(), _place(parts), value=trigger, changes=tuple(changes))]

    def horizon(self, parts: Parts) -> list[Statement]:
        name, extent = _trees(parts)
        if parts[2].token.word == "=":
            return [Statement("horizon", _place(parts), (name,), value=extent)]
        return [Statement("horizon", _place(parts), (name,), region=extent)]

    def externals(self, parts: Parts) -> list[Statement]:
        return [Statement("external", _place(parts), _trees(parts))]

    def setting(self, parts: Parts) -> list[Statement]:
        return [Statement(parts[0].type.lower(), _place(parts), value=parts[1])]

    def relation(self, parts: Parts) -> list[Statement]:
        tree, place, loops = parts[0], _place(parts), tuple(parts[1:])
        if tree.kind == "comparison" and len(tree.children) == 2 and tree.word == "=":
            left, right = tree.children
            if left.kind == "call" and [child.place.written for child in left.children[1:]] == [TIME]:
                left = left.head
            if left.kind == "prime":
                return [Statement("dynamics", place, left.children, right, loops=loops)]
        return [Statement("constraint", place, value=tree, loops=loops)]


def _check_target(keyword: str, target: SyntaxTree) -> None:
    if keyword == "guess" or target.kind == "name":
        return
    if keyword == "let" and target.kind == "call":
        seen = set()
        for name in target.children:
            if name.kind != "name":
                hint = "A function is defined as in `let drag(v, h) = v^2 * exp(-h)`."
                raise Mistake(f"expected a name, not {name.place.quoted}", name.place, hint)
            if name.word in seen:
                raise Mistake(f"two arguments are both called `{name.word}`", name.place, "Rename one.")
            if name is not target.head:
                seen.add(name.word)
        return
    hints = {
        "index": f"A vector takes its length from its value: `{keyword} A = (1, 2)`.",
        "call": "A function is defined with `let`, as in `let f(a) = a^2`.",
    }
    hint = hints.get(target.kind, f"For example: {STATEMENTS[keyword][0]}")
    raise Mistake(f"expected a name after `{keyword}`, not {target.place.quoted}", target.place, hint)
