"""From a syntax tree to its value: names are looked up, and `let` functions and times are expanded."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from ocdsl.language import limits
from ocdsl.language.meaning.arrays.algebra import elementwise
from ocdsl.language.meaning.arrays.indexing import as_slice, indexed
from ocdsl.language.meaning.arrays.tables import held_over_horizon
from ocdsl.language.meaning.calls import call_builtin, cases, check_arity, check_builtin_arity
from ocdsl.language.meaning.graph import (
    AT,
    CONTROL,
    EXTERNAL,
    INTEGRAL,
    RUNNING,
    STATE,
    TIME,
    VARIABLE,
    Node,
    ScalarGraph,
)
from ocdsl.language.meaning.names import Declaration, Names, mentions
from ocdsl.language.meaning.operators import OPERATORS
from ocdsl.language.meaning.placement import refuse
from ocdsl.language.meaning.times import at_time, check_moment, integral_between
from ocdsl.language.meaning.values import (
    Matrix,
    Operand,
    Pair,
    Value,
    describe,
    holds,
    is_condition,
    parts,
    shape_hint,
    shape_of,
    size_in_python,
    size_of,
    stacked,
    written_out,
)
from ocdsl.language.reading.places import AlreadyReported, Mistake, Report, TooMuchWork
from ocdsl.language.reading.syntax import SyntaxTree, too_deep
from ocdsl.language.reading.syntax_errors import CASES_HINT
from ocdsl.language.vocabulary import FUNCTIONS, builtin_name

_NAMES_PER_OPERATION = 8
"""Each round of a loop copies the names that are bound around it."""

Scope = Mapping[str, Value]
"""The values of a function's arguments, and of the names that loops bind."""


class Evaluator:
    """Works out expressions in the scope of one model."""

    def __init__(self, graph: ScalarGraph, names: Names, report: Report, rate_of: Callable[[Node], Node]) -> None:
        """`rate_of` gives the right side of a state's equation."""
        self._rate_of = rate_of
        self._postponed: dict[Declaration, Callable[[], None]] = {}
        self._is_in_function = False
        self.graph = graph
        self.names = names
        self.report = report
        self.values: dict[Declaration, Value] = {}
        """The declarations worked out so far. That of a function is the symbol that names it."""
        self.horizon: Node | None = None
        # Without a horizon the user may have a `t` of their own.
        self.time = graph.symbol("t" if names.has_horizon else "(time)", TIME)
        self._arguments: Scope = {}
        self._calls: dict[tuple[Declaration, tuple[Value, ...]], Value] = {}
        self._depth = 0

    def define(self, declaration: Declaration, value: Value) -> None:
        self.values[declaration] = value
        if declaration.kind == "horizon" and isinstance(value, Node):
            self.horizon = self.horizon or value

    def postpone(self, declaration: Declaration, define: Callable[[], None]) -> None:
        """It is defined when it is first needed, or else by `catch_up`."""
        self._postponed[declaration] = define

    def catch_up(self, declaration: Declaration) -> None:
        if declaration in self._postponed:
            with self.within({}):
                self._postponed[declaration]()
            self._postponed.pop(declaration, None)

    @contextmanager
    def within(self, scope: Scope, is_function: bool = False) -> Iterator[None]:
        outer = self._arguments, self._is_in_function
        self._arguments, self._is_in_function = scope, is_function
        try:
            yield
        except Mistake as mistake:
            if scope and not (is_function or outer[0] or isinstance(mistake, TooMuchWork)):
                bound = [f"{name} = {value.value:g}" for name, value in scope.items() if isinstance(value, Node)]
                raise Mistake(
                    f"{mistake.message} (for {', '.join(bound) or 'a row'})", mistake.place, mistake.hint
                ) from None
            raise
        finally:
            self._arguments, self._is_in_function = outer

    def scopes(self, loops: Sequence[SyntaxTree]) -> Iterator[Scope]:
        """One for each round of some nested loops."""
        scopes, bound, budget = [self._arguments], set[str](), self.graph.budget
        for name, values in (loop.children for loop in loops):
            inner: list[Scope] = []
            varies = any(word.word in bound for word, _ in mentions(values))
            for scope in budget.paced(scopes):
                if varies or scope is scopes[0]:
                    members, count = self._members(name, values, scope)
                budget.spend(count * (1 + len(scope) // _NAMES_PER_OPERATION))
                inner += ({**scope, name.word: member} for member in members)
            scopes = inner
            bound.add(name.word)
        return budget.paced(scopes)

    def _members(self, name: SyntaxTree, values: SyntaxTree, scope: Scope) -> tuple[Sequence[Value], int]:
        """What a loop runs over, and how many numbers that is."""
        with self.within(scope, self._is_in_function):
            operand = self.operand(values)
        if not operand.numbers("what a loop runs over").ndim:
            raise operand.wrong("a vector", f"Write for {name.word} in range(...).")
        members = written_out(operand.shaped(may_be_empty=True))
        return members.rows if isinstance(members, Matrix) else parts(members), size_of(members)

    def operand(self, tree: SyntaxTree) -> Operand:
        self._depth += 1
        try:
            self.graph.budget.spend(1)
            if self._depth > limits.NESTING + 1:
                raise too_deep(None)
            if tree.kind in ("name", "call", "index", "prime", "generator"):
                return Operand(getattr(self, f"_{tree.kind}")(tree), tree.place)
            operands = self._operands(tree, tree.children)
            if tree.kind == "product":
                self._warn_of_vector_product(tree, operands)
            return Operand(OPERATORS[tree.kind](self.graph, tree, operands), tree.place)
        except Mistake as mistake:
            mistake.locate(tree.place)
            raise
        finally:
            self._depth -= 1

    def forbid(self, tree: SyntaxTree, value: Value, barred: int, role: str) -> None:
        """Refuse the smallest part of `tree` that brings in something which `role` may not hold."""
        found = holds(value) & barred
        if not found:
            return
        flag = found & -found
        while inner := next(filter(lambda part: holds(self.operand(part).value) & flag, self._parts(tree)), None):
            tree = inner
        raise refuse(self.operand(tree), flag, role, self.horizon)

    def _parts(self, tree: SyntaxTree) -> list[SyntaxTree]:
        """The children that have a value of their own."""
        if tree.kind != "call":
            return [] if tree.kind in ("index", "prime", "generator") else list(tree.children)
        if tree.head.kind == "name" and builtin_name(tree.head.word) in ("interp", "spline"):
            return list(tree.children[1:2])
        return [
            part
            for argument in tree.children[1:]
            for part in (argument.children if argument.kind in ("branch", "otherwise") else [argument])
        ]

    def _operands(self, parent: SyntaxTree, trees: tuple[SyntaxTree, ...]) -> list[Operand]:
        operands = []
        for tree in trees:
            if tree.kind in ("branch", "otherwise"):
                raise Mistake("`condition: value` belongs in `cases`", tree.place, CASES_HINT)
            operands.append(self.operand(tree))
            self.graph.budget.go_through(3 * size_in_python(operands[-1].value))
        self.graph.move_to(parent.place)
        return operands

    def _warn_of_vector_product(self, tree: SyntaxTree, operands: list[Operand]) -> None:
        for token, left, right in zip(tree.tokens, operands, operands[1:], strict=False):
            are_vectors = isinstance(left.value, tuple) and isinstance(right.value, tuple)
            if are_vectors and token.place.written in "·⋅∙×":
                message = f"{token.place.quoted} multiplies these vectors part by part"
                self.report.warn(message, token.place, "Write * for that, or dot(a, b) for a scalar product.")

    def _meaning(self, name: SyntaxTree) -> Declaration | str:
        meaning = self.names.meanings.get(name)
        if isinstance(meaning, Declaration):
            self.catch_up(meaning)
        if meaning is None or (isinstance(meaning, Declaration) and meaning not in self.values):
            raise AlreadyReported
        return meaning

    def _name(self, name: SyntaxTree) -> Value:
        if name.word in self._arguments:
            return self._arguments[name.word]
        meaning = self._meaning(name)
        if isinstance(meaning, Declaration):
            if meaning.kind not in ("function", "external"):
                return self.values[meaning]
        elif meaning not in FUNCTIONS:
            return {"pi": self.graph.pi, "inf": self.graph.infinity, "t": self.time}[meaning]
        raise Mistake(f"`{name.word}` is a function, and needs arguments", hint=f"Write {name.word}(...).")

    def _index(self, tree: SyntaxTree) -> Value:
        operand = self.operand(tree.head)
        subscripts = [
            as_slice([None if bound.kind == "blank" else self.operand(bound) for bound in child.children])
            if child.kind == "slice"
            else self.operand(child)
            for child in tree.children[1:]
        ]
        self.graph.move_to(tree.place)
        return indexed(self.graph, operand, subscripts)

    def _generator(self, tree: SyntaxTree) -> Value:
        body, *loops = tree.children
        members = []
        for scope in self.scopes(loops):
            with self.within(scope, self._is_in_function):
                members.append(self.operand(body).shaped())
        return stacked(members)

    def _prime(self, tree: SyntaxTree) -> Value:
        (operand,) = self._operands(tree, tree.children)

        def rate(part: Node) -> Node:
            if part.op != "symbol" or part.holds not in (STATE, CONTROL):
                hint = "Only a state or a control has one. A matrix is turned with transpose(A)."
                raise Mistake(f"{operand.place.quoted} has no rate", tree.place, hint)
            return (
                self._rate_of(part)
                if part.holds == STATE
                else self.graph.written(self.graph.make("rate", part), tree.place)
            )

        return elementwise(self.graph, rate, [operand.shaped()], folds=False)

    def _call(self, tree: SyntaxTree) -> Value:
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

    def _builtin(self, tree: SyntaxTree, name: str) -> Value:
        if name == "cases":
            return self._cases(tree)
        arguments = list(tree.children[1:])
        if name in ("interp", "spline") and len(arguments) == 3 and arguments[1].kind == "vector":
            arguments[1] = SyntaxTree("rows", arguments[1].place, arguments[1].children)
        operands = self._operands(tree, tuple(arguments))
        check_builtin_arity(self.graph, name, len(operands))
        if (
            name in ("interp", "spline")
            and isinstance(operands[1].value, Pair)
            and len(shape_of(operands[2].shaped())) < 2
        ):
            operands = self._operands(tree, tree.children[1:])
        if name in ("integral", "peak"):
            return self._total(tree, name, operands)
        if name in ("switches", "starts", "dwell"):
            return self._tally(tree, name, operands[0])
        if name == "hold" and len(operands) == 1:
            return held_over_horizon(self.graph, operands[0], self.time, self.known_horizon("`hold`"))
        return call_builtin(self.graph, name, operands)

    def _total(self, tree: SyntaxTree, name: str, operands: list[Operand]) -> Value:
        role = "an integral" if name == "integral" else "a peak"
        horizon, (body, *ends) = self.known_horizon(role), operands
        self.forbid(tree.children[1], body.value, AT | INTEGRAL | EXTERNAL, role)
        for end in ends:
            check_moment(self.graph, end, horizon)
        graph, times = self.graph, [end.scalar() for end in ends]

        def total(part: Node) -> Node:
            return graph.written(integral_between(graph, part, self.time, times) if times else graph.make(name, part))

        return elementwise(graph, total, [body.shaped()], folds=False)

    def _tally(self, tree: SyntaxTree, name: str, operand: Operand) -> Value:
        self.known_horizon(f"`{name}`")
        hint = "It looks at controls on each step, as in switches(u), starts(on) or dwell(on = 1) >= 2."
        if not holds(operand.value) & CONTROL or holds(operand.value) & ~(CONTROL | TIME | VARIABLE):
            raise Mistake(
                f"`{name}` takes something made of controls, which {operand.place.quoted} is not", operand.place, hint
            )
        graph, is_one = self.graph, name == "dwell" or is_condition(operand.value)
        subject = operand.condition() if is_one else operand.shaped()
        return elementwise(
            graph, lambda part: graph.written(graph.make(name, part), tree.place), [subject], folds=False
        )

    def _cases(self, tree: SyntaxTree) -> Value:
        branches = tree.children[1:]
        conditions, values = [], []
        for branch in branches:
            if branch.kind not in ("branch", "otherwise"):
                raise Mistake("each case is written `condition: value`", branch.place, CASES_HINT)
            if branch.kind == "otherwise" and branch is not branches[-1]:
                raise Mistake("`else` must be the last case", branch.place, CASES_HINT)
            *tests, value = self._operands(tree, branch.children)
            conditions += [test.condition() for test in tests]
            values.append(value.shaped())
        if len(values) == len(conditions):
            raise Mistake("this `cases` has no `else`", hint="End it with `else: value`, for when no case holds.")
        return cases(self.graph, conditions, values)

    def _function(self, tree: SyntaxTree, function: Declaration) -> Value:
        arguments = tuple(operand.value for operand in self._operands(tree, tree.children[1:]))
        line = function.target.place.line
        hint = f"It is defined on line {line}, as {function.target.place.quoted}."
        check_arity(self.graph, function.name, [len(function.parameters)], len(arguments), hint)
        if (function, arguments) not in self._calls:
            try:
                assert function.definition
                with self.within(dict(zip(function.parameters, arguments, strict=True)), is_function=True):
                    self._calls[function, arguments] = self.operand(function.definition).value
            except Mistake as mistake:
                if self._is_in_function or isinstance(mistake, TooMuchWork):
                    raise
                message = f"in `{function.name}` (line {line}): {mistake.message}"
                raise Mistake(message, tree.place, mistake.hint) from None
        return self._calls[function, arguments]

    def _external(self, tree: SyntaxTree, external: Declaration) -> Value:
        values = [operand.numeric() for operand in self._operands(tree, tree.children[1:])]
        check_arity(self.graph, external.name, (), len(values), "Pass it what it depends on.")
        args = [part for value in (self.values[external], *values) for part in parts(value)]
        shapes = tuple(len(value) if isinstance(value, tuple) else None for value in values)
        return self.graph.written(self.graph.external(args, shapes))

    def _at_time(self, tree: SyntaxTree) -> Value:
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
        times, horizon = moments[0].numeric(), self.known_horizon("a time")
        for time in parts(times):
            check_moment(self.graph, Operand(time, moments[0].place), horizon, isinstance(times, tuple))
        if isinstance(times, Node):
            return at_time(self.graph, timed.value, times)
        moved = [at_time(self.graph, timed.value, time) for time in self.graph.budget.paced(times)]
        if is_condition(timed.value):
            return self.graph.join("and", [parts(value)[0] for value in moved])
        return stacked([Operand(value, timed.place).shaped() for value in moved])

    def known_horizon(self, need: str) -> Node:
        if self.horizon is None:
            if self.report.errors:
                raise AlreadyReported
            if self.names.has_horizon:
                raise Mistake(f"the horizon cannot depend on {need}", hint="It may be made of params.")
            raise Mistake(f"{need} needs a horizon", hint="Add one, as in `horizon T = 10`.")
        return self.horizon
