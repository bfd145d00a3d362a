"""From a syntax tree to its value: names are looked up, and `let` functions and times are expanded."""

from collections.abc import Mapping

from ocdsl.language import limits
from ocdsl.language.meaning.calls import call_builtin, cases, check_arity
from ocdsl.language.meaning.graph import AT, EXTERNAL, INTEGRAL, JUMP, RUNNING, TIME, Graph, Node
from ocdsl.language.meaning.names import Declaration, Names
from ocdsl.language.meaning.operators import OPERATORS
from ocdsl.language.meaning.placement import refuse
from ocdsl.language.meaning.times import at_time, check_moment
from ocdsl.language.meaning.values import Operand, Value, describe, holds, parts, shape_hint
from ocdsl.language.reading.places import AlreadyReported, Mistake, Report, TooMuchWork
from ocdsl.language.reading.syntax import Tree, too_deep
from ocdsl.language.reading.syntax_errors import CASES_HINT
from ocdsl.language.vocabulary import FUNCTIONS, builtin_name


class Evaluator:
    """Works out expressions in the scope of one model."""

    def __init__(self, graph: Graph, names: Names, report: Report) -> None:
        self.graph = graph
        self.names = names
        self.report = report
        self.values: dict[Declaration, Value] = {}
        """The declarations worked out so far. That of a function is the symbol that names it."""
        self.horizon: Node | None = None
        # Without a horizon the user may have a `t` of their own.
        self.time = graph.symbol("t" if names.has_horizon else "(time)", TIME)
        self._barred_from_integrals = AT | INTEGRAL | EXTERNAL | JUMP
        self._arguments: Mapping[str, Value] = {}
        self._calls: dict[tuple[Declaration, tuple[Value, ...]], Value] = {}
        self._depth = 0

    def define(self, declaration: Declaration, value: Value) -> None:
        self.values[declaration] = value
        if declaration.kind == "horizon" and isinstance(value, Node):
            self.horizon = self.horizon or value

    def allow_jumps_in_integrals(self) -> None:
        """For an expression that is only evaluated, and not solved for."""
        self._barred_from_integrals &= ~JUMP

    def operand(self, tree: Tree) -> Operand:
        self._depth += 1
        try:
            self.graph.spend(1)
            if self._depth > limits.NESTING + 1:
                raise too_deep(None)
            if tree.kind == "name":
                return Operand(self._name(tree), tree.place)
            if tree.kind == "call":
                return Operand(self._call(tree), tree.place)
            operands = self._operands(tree, tree.children)
            if tree.kind == "product":
                self._warn_of_vector_product(tree, operands)
            return Operand(OPERATORS[tree.kind](self.graph, tree, operands), tree.place)
        except Mistake as mistake:
            mistake.locate(tree.place)
            raise
        finally:
            self._depth -= 1

    def forbid(self, tree: Tree, value: Value, barred: int, role: str) -> None:
        """Refuse the smallest part of `tree` that brings in something which `role` may not hold."""
        found = holds(value) & barred
        if not found:
            return
        flag = found & -found
        while inner := next(filter(lambda part: holds(self.operand(part).value) & flag, self._parts(tree)), None):
            tree = inner
        raise refuse(self.operand(tree), flag, role, self.horizon)

    def _parts(self, tree: Tree) -> list[Tree]:
        """The children that have a value of their own."""
        if tree.kind != "call":
            return list(tree.children[: 0 if tree.kind == "index" else None])
        return [
            part
            for argument in tree.children[1:]
            for part in (argument.children if argument.kind in ("branch", "otherwise") else [argument])
        ]

    def _operands(self, parent: Tree, trees: tuple[Tree, ...]) -> list[Operand]:
        operands = []
        for tree in trees:
            if tree.kind in ("branch", "otherwise"):
                raise Mistake("`condition: value` belongs in `cases`", tree.place, CASES_HINT)
            operands.append(self.operand(tree))
        self.graph.move_to(parent.place)
        return operands

    def _warn_of_vector_product(self, tree: Tree, operands: list[Operand]) -> None:
        for token, left, right in zip(tree.tokens, operands, operands[1:], strict=False):
            are_vectors = isinstance(left.value, tuple) and isinstance(right.value, tuple)
            if are_vectors and token.place.written in "·⋅∙×":
                message = f"{token.place.quoted} multiplies these vectors part by part"
                self.report.warn(message, token.place, "Write * for that, or dot(a, b) for a scalar product.")

    def _meaning(self, name: Tree) -> Declaration | str:
        meaning = self.names.meanings.get(name)
        if meaning is None or (isinstance(meaning, Declaration) and meaning not in self.values):
            raise AlreadyReported
        return meaning

    def _name(self, name: Tree) -> Value:
        if name.word in self._arguments:
            return self._arguments[name.word]
        meaning = self._meaning(name)
        if isinstance(meaning, Declaration):
            if meaning.kind not in ("function", "external"):
                return self.values[meaning]
        elif meaning not in FUNCTIONS:
            return {"pi": self.graph.pi, "inf": self.graph.infinity, "t": self.time}[meaning]
        raise Mistake(f"`{name.word}` is a function, and needs arguments", hint=f"Write {name.word}(...).")

    def _call(self, tree: Tree) -> Value:
        head = tree.head
        if head.kind == "name" and head.word not in self._arguments:
            meaning = self._meaning(head)
            if isinstance(meaning, Declaration):
                if meaning.kind == "function":
                    return self._function(tree, meaning)
                if meaning.kind == "external":
                    return self._external(tree, meaning)
                if not holds(self.values[meaning]) & RUNNING:
                    meaning = builtin_name(head.word) or meaning
            if isinstance(meaning, str) and meaning in FUNCTIONS:
                return self._builtin(tree, meaning)
        return self._at_time(tree)

    def _builtin(self, tree: Tree, name: str) -> Value:
        if name == "cases":
            return self._cases(tree)
        operands = self._operands(tree, tree.children[1:])
        if name == "integral" and len(operands) == 1:
            self._known_horizon("an integral")
            self.forbid(tree.children[1], operands[0].value, self._barred_from_integrals, "an integral")
        return call_builtin(self.graph, name, operands)

    def _cases(self, tree: Tree) -> Value:
        branches = tree.children[1:]
        conditions, values = [], []
        for branch in branches:
            if branch.kind not in ("branch", "otherwise"):
                raise Mistake("each case is written `condition: value`", branch.place, CASES_HINT)
            if branch.kind == "otherwise" and branch is not branches[-1]:
                raise Mistake("`else` must be the last case", branch.place, CASES_HINT)
            *tests, value = self._operands(tree, branch.children)
            conditions += [test.condition() for test in tests]
            values.append(value.numeric())
        if len(values) == len(conditions):
            raise Mistake("this `cases` has no `else`", hint="End it with `else: value`, for when no case holds.")
        return cases(self.graph, conditions, values)

    def _function(self, tree: Tree, function: Declaration) -> Value:
        arguments = tuple(operand.value for operand in self._operands(tree, tree.children[1:]))
        line = function.target.place.line
        hint = f"It is defined on line {line}, as {function.target.place.quoted}."
        check_arity(self.graph, function.name, len(function.parameters), len(arguments), hint)
        if (function, arguments) not in self._calls:
            outer = self._arguments
            self._arguments = dict(zip(function.parameters, arguments, strict=True))
            try:
                assert function.definition
                self._calls[function, arguments] = self.operand(function.definition).value
            except Mistake as mistake:
                if outer or isinstance(mistake, TooMuchWork):
                    raise
                message = f"in `{function.name}` (line {line}): {mistake.message}"
                raise Mistake(message, tree.place, mistake.hint) from None
            finally:
                self._arguments = outer
        return self._calls[function, arguments]

    def _external(self, tree: Tree, external: Declaration) -> Value:
        values = [operand.numeric() for operand in self._operands(tree, tree.children[1:])]
        check_arity(self.graph, external.name, None, len(values), "Pass it what it depends on.")
        args = [part for value in (self.values[external], *values) for part in parts(value)]
        shapes = tuple(len(value) if isinstance(value, tuple) else None for value in values)
        return self.graph.written(self.graph.external(args, shapes))

    def _at_time(self, tree: Tree) -> Value:
        timed, *moments = self._operands(tree, tree.children)
        if not holds(timed.value) & RUNNING:
            raise Mistake(
                f"{timed.place.quoted} is {describe(timed.value)} that does not change with time, "
                "so brackets cannot follow it",
                hint="A product needs its *, as in 2 * (x + 1). A part of a vector is q[0].",
            )
        if len(moments) != 1:
            hint = shape_hint(tree.place, "Write it as in x(0) or x(T).")
            raise Mistake(f"{timed.place.quoted} takes one time, not {len(moments)}", hint=hint)
        if moments[0].value is self.time:
            return timed.value
        check_moment(moments[0], self._known_horizon("a time"))
        return at_time(self.graph, timed.value, moments[0].scalar())

    def _known_horizon(self, need: str) -> Node:
        if self.horizon is None:
            if self.report.errors:
                raise AlreadyReported
            if self.names.has_horizon:
                raise Mistake(f"the horizon cannot depend on {need}", hint="It may be made of params.")
            raise Mistake(f"{need} needs a horizon", hint="Add one, as in `horizon T = 10`.")
        return self.horizon
