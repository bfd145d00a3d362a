"""Why something may not stand where it does."""

from ocdsl.language.meaning.graph import AT, CONTROL, EXTERNAL, INTEGRAL, JUMP, STATE, TIME, Node, below
from ocdsl.language.meaning.values import Operand, varying_parts
from ocdsl.language.reading.places import Mistake, Place


def refuse(operand: Operand, flag: int, role: str, horizon: Node | None) -> Mistake:
    """The mistake of an `operand` that holds `flag`, in a `role` such as `the dynamics`."""
    node = next(part for part in varying_parts(operand.value) if part.holds & flag)
    while inner := next((arg for arg in node.args if arg.holds & flag and arg.op != "symbol"), None):
        node = inner
    if flag in (STATE, CONTROL, TIME) or node.op == "symbol":
        node = next((arg for arg in node.args if arg.holds & flag), node)
    subject = f"`{node.expr.name}`" if node.op == "symbol" else _quoted(node, operand.place)
    end = horizon.expr.name if horizon else "T"
    if node.op == "symbol" and subject != operand.place.quoted:
        subject += f" (in {operand.place.quoted})"
    if role in ("a guess", "a constant"):
        allowed = "params, variables, the horizon and `t`" if role == "a guess" else "numbers and params"
        hint = f"It may be made of {allowed}." + " Use `let` to name anything else." * (role == "a constant")
        return Mistake(f"{role} cannot hold {subject}", operand.place, hint)
    if flag == JUMP:
        hint = (
            "Move it to the objective or a constraint at given times, or smooth it, as with tanh. "
            "Only a jump in `t` and params, with a fixed horizon, may stand here."
        )
        message = f"the jump {subject} cannot stand in {role}: when it jumps is not known before the solve"
        return Mistake(message, operand.place, hint)
    if flag == STATE:
        shown = operand.place.quoted.strip("`")
        hint = f"Say when, as in {shown}({end}), or integrate over time, as in integral({shown})."
        return Mistake(f"the state {subject} needs a time in {role}", operand.place, hint)
    kind, hint = {
        CONTROL: ("the control ", "It changes with time: say when, as in u(0), or put it inside integral(...)."),
        TIME: ("the time ", f"The final time is `{end}`. Anything that changes belongs in integral(...)."),
        AT: ("the value at a given time ", "Declare a `variable`, constrain it to equal this, and use that."),
        INTEGRAL: (
            "the peak " if node.op == "peak" else "the integral ",
            "Declare a `variable`, constrain it to equal this, and use that.",
        ),
        EXTERNAL: ("the external ", "It has no derivatives: use it in the objective or at given times."),
    }[flag]
    return Mistake(f"{kind}{subject} cannot stand in {role}", operand.place, hint)


def _quoted(node: Node, place: Place) -> str:
    """The node as written: at `place`, unless that only names it."""
    origin = node.origin
    if origin is None or origin.written == place.written:
        return place.quoted
    return f"{origin.quoted} (line {origin.line})"


def check_conjunction(condition: Node, place: Place) -> None:
    """A path constraint must be comparisons that all hold, once each `not` is pushed inwards."""
    pending, seen = [(condition, True)], set()
    while pending:
        node, is_asserted = entry = pending.pop()
        if entry in seen:
            continue
        seen.add(entry)
        if node.op == "not":
            pending.append((node.args[0], not is_asserted))
        elif node.op == ("and" if is_asserted else "or"):
            pending += ((arg, is_asserted) for arg in node.args)
        elif node.op in ("and", "or"):
            raise Mistake(
                "a path constraint cannot offer alternatives, as `or`, a concave polygon and the outside "
                "of a box or polygon do: which one holds could change at every grid point",
                place,
                "State it at given times, as in X(T), or use a convex region or the outside of a ball.",
            )
        elif node.op == "eq" and not is_asserted:
            hint = "Keep to one side with <= or >=, or state it at a given time."
            raise Mistake("a path constraint cannot ask that two values differ", place, hint)


def conjuncts(condition: Node) -> list[Node]:
    """The conditions that `condition` joins with `and`."""
    joined = below([condition], lambda node: node.op == "and")
    return [arg for node in joined for arg in node.args if arg.op != "and"] or [condition]
