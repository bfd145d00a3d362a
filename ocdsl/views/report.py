"""One HTML page about a solution. It holds its pictures, runs no script, and fetches nothing."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from ocdsl.analysis.analyse import doubts
from ocdsl.errors import Source, revealed
from ocdsl.language.reading.tokens import UNICODE_LINE_ENDS
from ocdsl.language.writing.typesetting import mathml
from ocdsl.results.findings import findings
from ocdsl.results.replay import replay_of
from ocdsl.rewrite.chain import rewritten
from ocdsl.views import tables, words
from ocdsl.views.pictures.canvas import render
from ocdsl.views.pictures.figures import history_figure, model_name, solution_figure
from ocdsl.views.tables import Code, code, number, table, text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


from ocdsl.results.record import Record

_SHOWN_IMPROVEMENTS = 200
_SHOWN_NAMES = 40
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22272e; background: white; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin: 0 }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #d8dce1 }
nav a { margin-right: 1rem; color: #1864ab; text-decoration: none; display: inline-block }
section { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0 1.2rem; font-variant-numeric: tabular-nums }
caption { font-weight: 600; white-space: nowrap; padding-bottom: .2rem }
th, td { padding: .2rem 1.4rem .2rem 0; border-bottom: 1px solid #eceef1; vertical-align: top;
         overflow-wrap: normal }
th { font-weight: 400; color: #636c76 }
code, pre { font: 13px/1.5 ui-monospace, monospace }
pre { background: #f6f8fa; padding: .8rem; overflow-x: auto }
[data-line]::before { content: attr(data-line); display: inline-block; width: 3em; color: #8c959f }
math { width: max-content; font-size: 1.05rem; padding: .3rem 0;
       font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", "DejaVu Math TeX Gyre", math }
math > mtable > mtr > mtd { padding-block: .2rem }
img { max-width: 100% }
summary { cursor: pointer; color: #1864ab }
.verdict { font-size: 1.2rem; margin: .2rem 0 .8rem; color: #b02a1e }
.verdict.solved { color: #1f7a35 }
.verdict.feasible { color: #9a6700 }
.warning { background: #fff8dc; border-left: 3px solid #e6a700; padding: .4rem .8rem; white-space: pre-wrap }
@media print { nav { display: none } img, table { break-inside: avoid } }
"""


def report_html(solution: Record) -> str:
    sections = {
        "answer": ("Answer", _answer(solution)),
        "checks": ("Checks", _checks(solution)),
        "model": ("Model", _model(solution)),
        "compiler": ("What the compiler found", _findings(solution)),
        "plateaus": ("Plateaus tried", _plateaus(solution)),
        "history": ("Search history", _history(solution)),
    }
    bodies = {key: (title, body) for key, (title, parts) in sections.items() if (body := "\n".join(parts))}
    name = "".join(char if char.isprintable() else " " for char in model_name(solution))
    mood = "solved" if solution.status == "solved" else "feasible" if solution.feasible else "failed"
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,">\n<title>{escape(name)}: ocdsl report</title>',
            f"<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{text(name)}</h1>",
            f'<p class="verdict {mood}">{text(solution.status)}: objective {number(solution.objective)}</p>',
            "<nav>" + "".join(f'<a href="#{key}">{title}</a>' for key, (title, _) in bodies.items()) + "</nav>",
            *(f'<section id="{key}">\n<h2>{title}</h2>\n{body}\n</section>' for key, (title, body) in bodies.items()),
            "</body>\n</html>\n",
        ]
    )


def _image(figure: Figure, description: str) -> str:
    content = base64.b64encode(render(figure, "svg")).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{content}">'


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{summary}</summary>{content}</details>"


def _listed(items: Sequence[Any]) -> str:
    shown = ", ".join(map(str, items[:_SHOWN_NAMES])) or "none"
    return shown + (f", … ({len(items)} in all)" if len(items) > _SHOWN_NAMES else "")


def _answer(solution: Record) -> Iterator[str]:
    yield table([], tables.facts(solution))
    yield from (f'<p class="warning">{text(warning)}</p>' for warning in solution.warnings)
    yield _image(solution_figure(solution), "The answer over the plateaus, and its states and controls against time")
    yield tables.terms_table(solution)
    yield tables.jumps_table(solution)
    yield tables.schedule_table(solution)
    yield tables.events_table(solution)
    yield tables.lambda_table(solution)
    yield tables.variables_table(solution)


def _checks(solution: Record) -> Iterator[str]:
    steps, rows = len(solution.t) - 1, []
    if steps:
        how = "step by step, because the open loop is unstable" if solution.stepwise else "from the start"
        rows.append(("replay", f"the controls were run through {words.steps(solution)}, {how}"))
    if solution.events:
        rows.append(("events", "located by the replay itself"))
    if solution.jumps:
        rows.append(("jumps", "evaluated exactly, as written"))
    rows.append(("largest violation", f"{number(solution.violation, 2)}; the tolerance is about 1e-6 of the size"))
    if error := solution.discretisation:
        where = f", worst in {error['worst_state']}" if error["worst_state"] else ""
        truth = "a replay in finer steps" if solution.events else "an adaptive integrator"
        rows += [
            (
                "state error",
                f"{number(error['state_error'], 2)} against {truth}{where}",
            ),
            ("violation between grid points", number(error["violation_between_points"], 2)),
            ("objective with that integrator", number(error["objective"])),
            ("jumps that it would change", _listed([code(jump, 60) for jump in error["changed_jumps"]])),
        ]
    elif steps:
        rows.append(("state error", "not measured"))
    yield table([], rows)
    yield tables.violations_table(solution)
    conflicts = [(conflict["line"], code(conflict["text"])) for conflict in solution.conflicts]
    yield table(["line", "constraint"], conflicts, "In conflict")


def _model(solution: Record) -> Iterator[str]:
    model = replay_of(solution).model
    yield mathml(model)
    yield table(["param", "value"], [(Code(name), value) for name, value in solution.params.items()], "Overridden")
    rows = [
        (Code(name), len(values), number(values.min()), number(values.max())) for name, values in solution.data.items()
    ]
    yield table(["name", "values", "least", "greatest"], rows, "Data")
    lines = enumerate(model.source.text.rstrip("\n").split("\n"), 1)
    listing = "\n".join(f'<span data-line="{line}">{_as_read(content)}</span>' for line, content in lines)
    yield _folded("The model's text", f"<pre>{listing}</pre>")


def _as_read(line: str) -> str:
    """With its hidden characters named, and broken wherever the compiler breaks it."""
    pieces = re.split(f"(?<=[{UNICODE_LINE_ENDS}])", line)
    return '\n<span data-line=""></span>'.join(text(revealed(piece)) for piece in pieces)


def _findings(solution: Record) -> Iterator[str]:
    structure, model = replay_of(solution).structure, replay_of(solution).model
    rewriting = rewritten(structure)
    found = findings(structure, rewriting.problem if rewriting else structure)
    rows: list[tuple[str, str]] = [
        (kind, Code(_listed(found[kind]))) for kind in ("states", "controls", "variables") if found[kind]
    ]
    if found["horizon"] is not None:
        horizon = "free" if found["horizon"] == "free" else number(found["horizon"])
        rows.append(("horizon", f"{horizon}, in N = {found['steps']} steps"))
        if found["switches"]:
            rows.append(("jumps in time switch at", _listed(found["switches"])))
        rows.append(("Ω, the grid points in a jump or a kink", _listed(found["omega"])))
        rows.append(("Λ, the grid points that split the problem", _listed(solution.lambda_)))
    yield table([], [*rows, ("kind", words.kind(found))])
    jumps = [
        (jump["line"], code(jump["text"]), kind, _listed(list(map(_touch, jump["touches"]))))
        for jump, kind in words.jump_rows(found)
    ]
    yield table(["line", "jump", "kind", "touches"], jumps, "Jumps")
    # A report is passed on, so it does not say in which folder the model was.
    source = Source(model_name(solution), model.source.text)
    for warning in doubts(model, structure):
        yield f'<pre class="warning">{text(source.render(warning, "warning: "))}</pre>'


def _touch(touch: dict[str, Any]) -> str:
    return code(touch["name"], 30) + ("" if touch["index"] is None else f" at {touch['index']}")


def _plateaus(solution: Record) -> Iterator[str]:
    rows = [
        (_listed(plateau["levels"]), number(plateau["objective"]), "yes" if plateau["polished"] else "no")
        for plateau in solution.plateaus
    ]
    if rows:
        yield "<p>The best feasible point seen on each, best first. An unpolished plateau may hold a better one.</p>"
        yield table(["values of the jumps, in the order above", "objective", "polished"], rows)


def _history(solution: Record) -> Iterator[str]:
    shown = solution.history[-_SHOWN_IMPROVEMENTS:]
    rows = [(number(step["seconds"], 3), step["evaluations"], number(step["objective"], 10)) for step in shown]
    if not rows:
        yield "<p>The search recorded no feasible answer.</p>"
    else:
        yield _image(history_figure(solution), "The best feasible objective against the seconds of the search")
        summary = "Every improvement" if shown == solution.history else f"The last {len(shown)} improvements"
        yield _folded(summary, table(["seconds", "evaluations", "objective"], rows))
    settings = [(name.removesuffix("_"), value) for name, value in solution.options.items() if value is not None]
    yield _folded("Options", table([], settings))
