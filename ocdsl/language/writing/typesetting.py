"""A model's statements as typeset mathematics, with its `let`s left as names."""

import re

from ocdsl.language.meaning.names import DECLARING
from ocdsl.language.model import Model
from ocdsl.language.reading.syntax import Statement, SyntaxTree
from ocdsl.language.vocabulary import TIME, builtin_name
from ocdsl.language.writing.notations import GREEK, Latex, MathMl, Notation
from ocdsl.language.writing.printing import effective_statements

_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "!=": "≠", "in": "∈", "not in": "∉"}
_FENCES = {"abs": ("|", "|"), "norm": ("‖", "‖"), "floor": ("⌊", "⌋"), "ceil": ("⌈", "⌉")}
_THIN_SPACE = "\u2009"


def latex_lines(model: Model) -> list[str]:
    """One line of LaTeX mathematics for each statement, without `$` or alignment marks."""
    return [rf"{label} \quad {body}".strip() if label else body for label, body in _rows(model, Latex())]


def mathml(model: Model) -> str:
    """One `<math>` element with a row for each statement. All text from the model is escaped."""
    notation = MathMl()
    table = notation.table(_rows(model, notation))
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML" display="block">{table}</math>'


def _rows(model: Model, notation: Notation) -> list[tuple[str, str]]:
    statements = effective_statements(model)
    typesetter = _Typesetter(notation, statements, model.horizon.name if model.horizon else "T")
    return [
        (
            ""
            if statement.keyword in ("dynamics", "constraint")
            else notation.word("integer " * statement.is_integer + statement.keyword),
            typesetter.statement(statement),
        )
        for statement in statements
    ]


class _Typesetter:
    def __init__(self, notation: Notation, statements: list[Statement], horizon: str) -> None:
        self.out = notation
        self.horizon = horizon
        self.declared = {
            target.head.word: "function" if target.kind == "call" else statement.keyword
            for statement in statements
            if statement.keyword in DECLARING
            for target in statement.targets
        }

    def statement(self, statement: Statement) -> str:
        source = [] if statement.heading is None else [self.out.word(f' = "{statement.heading}"')]
        source += [self.out.word(f" from {statement.file.word}")] if statement.file else []
        source += (
            [self.out.sign(":"), self._listed(list(map(self.tree, statement.changes)))] if statement.changes else []
        )
        rest = [*source, *map(self.tree, statement.loops)]
        return self.out.row(self._plain_statement(statement), *rest) if rest else self._plain_statement(statement)

    def _plain_statement(self, statement: Statement) -> str:
        out = self.out
        if not statement.targets:
            assert statement.value
            return self.tree(statement.value)
        if statement.keyword == "dynamics":
            items = [self._derivative(statement.targets[0])]
        else:
            items = [self._listed([self._target(target, statement) for target in statement.targets])]
        if statement.value:
            items += out.sign("≈" if statement.keyword == "guess" else "="), self.tree(statement.value)
        if statement.region:
            items += out.sign("∈"), self.tree(statement.region)
        return out.row(*items)

    def _derivative(self, target: SyntaxTree) -> str:
        if target.kind == "index":
            return self.out.lowered(self._derivative(target.head), self.tree(target.children[1]))
        return self.out.derivative(self.tree(target))

    def _target(self, target: SyntaxTree, statement: Statement) -> str:
        out = self.out
        if target.kind != "index" or statement.keyword == "guess":
            return self.tree(target)
        space = out.raised(out.identifier("ℝ"), self.tree(target.children[1]))
        typed = out.row(self.tree(target.head), out.sign("∈"), space)
        return out.fenced("(", typed, ")") if statement.region else typed

    def tree(self, tree: SyntaxTree) -> str:
        out, children = self.out, tree.children
        match tree.kind:
            case "name":
                constant = None if tree.word in self.declared else builtin_name(tree.word)
                return self._name("∞" if constant == "inf" else constant or tree.word)
            case "number":
                return self._number(tree.word)
            case "call":
                return self._call(tree)
            case "branch" | "otherwise":  # Astray, in a function that is never called.
                return out.row(*self._case(tree))
            case "product":
                return self._product(tree)
            case "power":
                return out.raised(self._base(children[0]), self.tree(children[1].ungrouped))
        items = [self.tree(child) for child in children]
        match tree.kind:
            case "group" | "vector":
                return out.fenced("(", self._listed(items), ")")
            case "slice" | "blank":
                return out.row(*[piece for item in items for piece in (out.sign(":"), item)][1:])
            case "set":
                return out.fenced("{", self._listed(items), "}")
            case "change":
                return out.row(items[0], out.sign("←"), items[1])
            case "generator":
                return out.row(*items)
            case "loop":
                return out.row(out.word(" for "), items[0], out.sign("∈"), items[1])
            case "rows" if all(child.kind == "rows" for child in children):
                return out.matrix([[self.tree(entry) for entry in row.children] for row in children])
            case "rows":
                return out.fenced("[", self._listed(items), "]")
            case "index":
                return out.lowered(items[0], self._listed(items[1:]) if len(items) > 2 else items[1])
            case "sign":
                return out.row(out.sign(_SIGNS.get(tree.word, tree.word)), *items)
            case "not":
                return out.row(out.word("not "), *items)
            case "prime":
                return out.derivative(*items)
            case "in" | "not in":
                return out.row(items[0], out.sign(_SIGNS[tree.kind]), items[1])
        row = items[:1]
        for token, item in zip(tree.tokens, items[1:], strict=True):
            is_word = token.kind == "name"
            row += (
                out.word(f" {tree.kind} ") if is_word else out.sign(_SIGNS.get(token.word, token.word)),
                item,
            )
        return out.row(*row)

    def _name(self, name: str) -> str:
        """`alpha` is a Greek letter, and `x1` and `v_max` have subscripts."""
        if match := re.fullmatch(r"([^_]+)_([^_]+)|([^\W\d_]+)([0-9]+)", name):
            stem, index = filter(None, match.groups())
            if len(stem) == 1 or stem in GREEK:
                lower = self.out.number(index) if index.isdecimal() else self._name(index)
                return self.out.lowered(self._name(stem), lower)
        return self.out.identifier(GREEK.get(name, name))

    def _number(self, digits: str) -> str:
        out = self.out
        mantissa, _, exponent = digits.lower().partition("e")
        if not exponent:
            return out.number(digits)
        size = out.number(exponent.lstrip("+-0") or "0")
        power = out.raised(out.number("10"), out.row(out.sign("−"), size) if "-" in exponent else size)
        return power if mantissa == "1" else out.row(out.number(mantissa), out.sign("×"), power)

    def _base(self, tree: SyntaxTree) -> str:
        """What is raised to a power, in brackets if it would not be read as one thing."""
        is_open = self._builtin(tree) in ("integral", "cases") or (tree.kind == "number" and "e" in tree.word.lower())
        return self.out.fenced("(", self.tree(tree), ")") if is_open else self.tree(tree)

    def _product(self, tree: SyntaxTree) -> str:
        out, first = self.out, tree.children[0]
        factors = [first]
        done: list[str] = []
        for token, child in zip(tree.tokens, tree.children[1:], strict=True):
            if token.word != "/":
                factors.append(child)
                continue
            if len(factors) == 1 and not done:
                factors = [factors[0].ungrouped]
            done = [out.fraction(self._factors(done, factors), self.tree(child.ungrouped))]
            factors = []
        return self._factors(done, factors)

    def _factors(self, done: list[str], factors: list[SyntaxTree]) -> str:
        row = list(done)
        for factor in factors:
            if row:
                row.append(self.out.sign("·"))
            item = self.tree(factor)
            row.append(self.out.fenced("(", item, ")") if row and factor.kind == "sign" else item)
        return self.out.row(*row)

    def _builtin(self, call: SyntaxTree) -> str | None:
        if call.kind != "call" or call.head.kind != "name":
            return None
        is_own = self.declared.get(call.head.word) in ("function", "external", "state", "control", "let")
        return None if is_own else builtin_name(call.head.word)

    def _call(self, tree: SyntaxTree) -> str:
        out, builtin, arguments = self.out, self._builtin(tree), tree.children[1:]
        if arguments and all(argument.kind in ("branch", "otherwise") for argument in arguments):
            return out.cases([self._case(branch) for branch in arguments])
        if builtin == "integral" and len(arguments) == 3:
            return self._integral(arguments[0], self.tree(arguments[1]), self.tree(arguments[2]))
        inside = self._listed([self.tree(argument) for argument in arguments])
        if builtin in _FENCES:
            left, right = _FENCES[builtin]
            return out.fenced(left, out.fenced("(", inside, ")") if len(arguments) > 1 else inside, right)
        if builtin == "sqrt":
            return out.root(inside)
        if builtin == "integral" and arguments:
            return self._integral(arguments[0], out.number("0"), self._name(self.horizon))
        head = out.identifier(builtin) if builtin else self.tree(tree.head)
        return out.row(head, out.fenced("(", inside, ")"))

    def _integral(self, integrand: SyntaxTree, lower: str, upper: str) -> str:
        out = self.out
        body = out.fenced("(", self.tree(integrand), ")") if integrand.kind == "sum" else self.tree(integrand)
        return out.row(out.integral(lower, upper), body, out.sign(_THIN_SPACE), out.word("d"), out.identifier(TIME))

    def _case(self, branch: SyntaxTree) -> tuple[str, str]:
        value = self.tree(branch.children[-1])
        if branch.kind != "branch":
            return value, self.out.word("otherwise")
        return value, self.out.row(self.out.word("if "), self.tree(branch.children[0]))

    def _listed(self, items: list[str]) -> str:
        return self.out.row(*[piece for item in items for piece in (self.out.sign(","), item)][1:])
