"""Why something may not stand where it does."""

from ocdsl.language.meaning.graph import (
    AT,
    CONTROL,
    DWELL,
    DWELL_HINT,
    EXTERNAL,
    INTEGRAL,
    JUMP,
    STATE,
    TIME,
    Node,
    below,
)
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
    if flag == DWELL:
        return Mistake("`dwell` can only be held to a least time", operand.place, DWELL_HINT)
    if flag == JUMP:
        hint = "Declare a `variable`, constrain it to equal this jump, and use that."
        return Mistake(f"the jump {subject} looks at other times, so it cannot stand in {role}", operand.place, hint)
    if flag == STATE:
        shown = operand.place.quoted.strip("`")
        hint = f"Say when, as in {shown}({end}), or integrate over time, as in integral({shown})."
        return Mistake(f"the state {subject} needs a time in {role}", operand.place, hint)
    kind, hint = {
        CONTROL: ("the control ", "It changes with time: say when, as in u(0), or put it inside integral(...)."),
        TIME: ("the time ", f"The final time is `{end}`. Anything that changes belongs in integral(...)."),
        AT: ("the value at a given time ", "Declare a `variable`, constrain it to equal this, and use that."),
        INTEGRAL: (
            f"the {node.op} " if node.op in ("peak", "integral") else "the count ",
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


def conjuncts(condition: Node) -> list[Node]:
    """The conditions that `condition` joins with `and`."""
    joined = below([condition], lambda node: node.op == "and")
    return [arg for node in joined for arg in node.args if arg.op != "and"] or [condition]
