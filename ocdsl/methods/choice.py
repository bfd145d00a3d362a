"""The table of methods, which one suits a model, and Λ."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ocdsl.analysis.convexity.kinds import kind_of
from ocdsl.analysis.grid import Grid
from ocdsl.analysis.modes.mixing import Mixing
from ocdsl.analysis.structure import Structure
from ocdsl.errors import ModelError, Span, UsageError
from ocdsl.methods import baselines, direct, plateau
from ocdsl.methods.arcs import search as arcs
from ocdsl.methods.hybrid import search as hybrid
from ocdsl.methods.switching import search as switching
from ocdsl.options import Options
from ocdsl.rewrite.chain import rewritten
from ocdsl.rewrite.rewriting import Rewriting
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Account, Run


@dataclass(frozen=True)
class Method:
    search: Callable[[Run], Account]
    is_baseline: bool = False
    """Whether it runs as published, with nothing added before or after."""
    solves_subproblems: bool = True
    needs_nomad: bool = False


METHODS = {
    "plateau": Method(plateau.solve),
    "hybrid": Method(hybrid.solve, needs_nomad=True),
    "direct": Method(direct.solve),
    "switching": Method(switching.solve),
    "arcs": Method(arcs.solve),
    "smoothed": Method(baselines.smoothed, is_baseline=True),
    "blackbox": Method(baselines.blackbox, is_baseline=True, solves_subproblems=False, needs_nomad=True),
    "uncontrolled": Method(baselines.uncontrolled, is_baseline=True, solves_subproblems=False),
}


def automatic_method(structure: Structure) -> str:
    if structure.has_switches:
        return "switching"
    if structure.has_externals:
        return "hybrid"
    return "arcs" if structure.choices.has_events else "plateau" if structure.jumps else "direct"


def rewriting_for(structure: Structure, method: str) -> Rewriting | None:
    """The chain's result, unless the user names a method that is not the one for it."""
    found = rewritten(structure)
    if not found or method not in ("auto", automatic_method(found.problem)):
        return None
    try:
        require_modes(found.problem)
    except ModelError:
        return None
    return found


def _obstacles(structure: Structure, method: str) -> Iterator[tuple[Span, str]]:
    """What in the model the method cannot handle, and why."""
    choices, graph = structure.choices, structure.graph
    if structure.has_switches and method not in ("switching", "uncontrolled"):
        yield structure.first_switch, "this is a choice on each step, which it cannot make"
    if choices.has_events and method not in ("arcs", "switching", "hybrid", "blackbox", "uncontrolled"):
        yield structure.first_event, "this jumps along the path, and it cannot move events"
    if method == "switching" and not structure.has_switches:
        yield structure.objective.span, "nothing in it is chosen on each step"
    if method == "arcs" and not choices.has_events:
        yield structure.objective.span, "nothing in it jumps along the path"
    for jump in structure.jumps:
        op = graph[jump.switch].op
        if method == "direct":
            yield jump.span, "IPOPT alone sees flat ground at this jump"
        elif op == "external" and method in ("plateau", "smoothed", "switching", "arcs"):
            yield jump.span, "the compiler cannot see the levels of an external function"
        elif op == "variable" and method in ("smoothed", "hybrid", "blackbox"):
            yield jump.span, "it would give this variable values between those that it may take"
        elif op == "cases" and "inf" in graph.holds[jump.switch] and method == "smoothed":
            yield jump.span, "an infinite value cannot be smoothed"


def require_modes(structure: Structure) -> None:
    """Too many modes, or a missing bound, are a mistake in the model and no failure of the run."""
    if structure.has_switches and not kind_of(structure).mixed:
        Mixing(structure)


def settle(structure: Structure, options: Options) -> Options:
    """The options with `auto` resolved. Refuses a method that would hand a jump to a solver that cannot see it."""
    method = automatic_method(structure) if options.method == "auto" else options.method
    for span, reason in _obstacles(structure, method):
        better = automatic_method(structure)
        hint = f"Use --method {better}, or leave the method out."
        if any(_obstacles(structure, better)):
            hint = "No method takes an external function beside discrete choices. Write it with `cases` or `floor`."
        raise structure.source.error(f"the method `{method}` cannot solve this model: {reason}", span, hint)
    if method == "switching":
        require_modes(structure)
    if options.refine and METHODS[method].is_baseline:
        raise UsageError(f"refine does not apply to the baseline `{method}`")
    limit = options.time_limit or (POLICY.baselines.blackbox_seconds if method == "blackbox" else None)
    is_discrete = structure.has_switches or structure.discrete_variables
    gap = POLICY.proving.gap_with_switches if is_discrete else POLICY.proving.gap
    return replace(options, method=method, time_limit=limit, gap=gap if options.gap is None else options.gap)


def choose_lambda(
    structure: Structure, grid: Grid, given: str | Sequence[int | str] | None, may_omit: bool
) -> list[int]:
    """Λ as grid indices: Ω and the last one, unless the user gives a valid other."""
    omega = [index for index in structure.omega(grid) if index]
    if given is None:
        return sorted({*omega, grid.steps} - {0})
    chosen = sorted({_grid_index(str(item), grid) for item in (given.split(",") if isinstance(given, str) else given)})
    if grid.steps not in chosen:
        raise UsageError(f"Λ must hold N = {grid.steps}: the end constraints belong to no subproblem without it")
    for jump_or_kink in structure.singular:
        time = structure.instant_of(jump_or_kink)
        if time and grid.index(time) not in chosen and not (may_omit and not structure.has_externals):
            raise UsageError(
                f"Λ must hold Ω = {omega}, but leaves out {grid.index(time)}, where {structure.name_of(jump_or_kink)} "
                "stands inside a jump or a kink. Add it, or pass --smooth-omitted to smooth that term instead"
            )
    return chosen


def _grid_index(text: str, grid: Grid) -> int:
    match = re.fullmatch(r"(\d{1,9})|(\d{1,9})?\*?N(?:/([1-9]\d{0,8}))?", text.replace(" ", ""), re.ASCII)
    if match:
        share = Fraction(int(match[2] or 1), int(match[3] or 1))
        index = int(match[1]) if match[1] else grid.index(float(share)) if share <= 1 else -1
        if 1 <= index <= grid.steps:
            return index
    raise UsageError(f"Λ takes grid indices from 1 to {grid.steps}, or fractions such as N/2, not {text!r}")
