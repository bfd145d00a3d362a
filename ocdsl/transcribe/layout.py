"""Where each unknown and each row of a multiple-shooting subproblem stands."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Array, Grid, StepPlace
from ocdsl.analysis.landmarks import key_of
from ocdsl.analysis.structure import Structure
from ocdsl.transcribe.assembly import Block, Indices, Nlp, Placement
from ocdsl.transcribe.blocks import (
    PathBlock,
    miss_block,
    node_guard_block,
    order_block,
    path_block,
    peak_block,
    point_block,
    sliding_condition_block,
    step_block,
    step_guard_block,
)
from ocdsl.transcribe.cache import built_once
from ocdsl.transcribe.jumps import Form
from ocdsl.transcribe.sheet import PenalisedSlacks
from ocdsl.transcribe.step import knot_count
from ocdsl.transcribe.symbolic import OVER, UNDER
from ocdsl.transcribe.timeline import Timeline


class Layout:
    """The NLP of one form on grids of one shape. All numbers are left as its parameters."""

    def __init__(
        self,
        structure: Structure,
        form: Form,
        shape: tuple[int, str, int],
        instants: tuple[int, ...],
        places: tuple[bytes, ...],
        timeline: Timeline | None,
    ) -> None:
        steps, scheme, substeps = shape
        self.width = self.height = 0
        self._instants = instants
        self.states = self._columns(steps + 1, len(structure.states))
        self._slides = None if timeline is None else 0
        # A reset's empty step shares the controls of the next.
        grid = Grid(np.cumsum([0, *(np.ones(steps) if timeline is None else ~timeline.is_empty)]))
        self.controls = self._columns(int(grid.times[-1]), len(structure.controls))[
            grid.times[grid.lasting].astype(int)
        ]
        self._steps_before = grid.steps_before
        self.knots = self._columns(1, len(timeline.knots) if timeline else 0)[0]
        self.variables = self._columns(1, len(structure.variables))
        self.point_block = point = point_block(structure, form)
        paths = [path_block(structure, place, form.penalised_slacks, self._slides) for place in StepPlace]
        reads = sorted({read for read in (*point.reads, *paths[0].reads) if read[0].op != "sample"})
        lifted = tuple((leaf.data, direction) for leaf, direction in reads if leaf.op == "integral")
        self.totals, self.total_rows = self._columns(1, len(lifted))[0], self._rows(1, len(lifted))[0]
        """Sums over the steps that are unknowns of their own, each with the row that makes it so."""
        self.integral_rows = [(index, int(row)) for (index, _), row in zip(lifted, self.total_rows, strict=True)]
        self._extras = {(Node("integral", (), i), way): c for (i, way), c in zip(lifted, self.totals, strict=True)}
        self.paces = {self._extra(read): self._step_of(read[0]) for read in reads if key_of(read[0])[0] == "pace"}
        """By column, the step whose pace it holds."""

        self.tallies = {self._extra(read): read[0].data for read in reads if read[0].op == "tally"}
        block = step_block(
            structure, scheme, substeps, point.running, lifted, form.penalised_slacks, timeline and timeline.slides
        )
        self.defects = self._rows(steps, len(structure.states))
        earlier = self.controls[self._steps_before][:, structure.remembered]
        arcs = self.knots[timeline.arcs] if timeline else np.zeros((steps, 0), dtype=int)
        arcs = np.hstack([arcs, arcs[self._steps_before]])[:, : knot_count(structure)]
        self._held = np.hstack([self.controls, earlier, np.tile(self.variables, (steps, 1)), arcs])
        self.step = self._place(
            block, steps, [self.states[:-1], self._held, self.states[1:]], [self.defects, self.total_rows]
        )
        self.along: dict[Placement, tuple[Indices, int]] = {}
        """What stands along the path, with its steps, and whether it stands at their close."""
        self._path_steps = [np.frombuffer(some, int) for some in places]
        self.weight_sums: list[int] = []
        self.ceilings: dict[int, Indices] = {}
        """By the column of a peak, the rows that hold it above each value."""
        for leaf, direction in reads:
            if leaf.op == "peak":
                self._place_peak(structure, leaf, direction, form.penalised_slacks)
        self.paths = [self._place_along(paths[place], place) for place in StepPlace]
        self.point = self._place(point.block, 1, [self._read(point.reads)])
        self.node_guards: dict[int, Placement] = {}
        self.step_guards: dict[int, Placement] = {}
        self.sliding_conditions: list[Placement] = []
        self.orders: list[Placement] = []
        if timeline:
            self._place_levels(structure, timeline)
        walls = [*self.node_guards.values(), *self.step_guards.values()]
        self.placements = placements = [
            self.step,
            *self.along,
            self.point,
            *walls,
            *self.sliding_conditions,
            *self.orders,
        ]
        self.kinks = sorted({kink for p in placements for kink in p.block.kinks})
        self.has_bare_kinks = any(p.block.has_bare_kinks for p in placements)

        self.is_equality, self.is_edge, self.is_open, self.is_penalised_slack = np.zeros((4, self.height), dtype=bool)
        is_side, self.row_nodes = np.zeros(self.height, dtype=bool), np.full(self.height, -1)
        for placement in placements:
            for rows, row in zip(placement.rows.T, placement.block.rows, strict=True):
                self.is_equality[rows], self.is_edge[rows], self.is_open[rows] = (
                    row.is_equality,
                    row.is_edge,
                    row.is_open,
                )
                self.is_penalised_slack[rows], is_side[rows] = row.is_penalised_slack, row.is_side
                self.row_nodes[rows] = -1 if row.node is None else row.node
        self.sides = np.flatnonzero(is_side).reshape(-1, 2)
        """For each penalised slack, the rows that hold it above its kink's two pieces."""
        self.is_equality[self.total_rows] = True
        soft = np.concatenate([p.rows.ravel() for p in (self.point, *(self.paths if form.soft_path else ()))])
        junctions = self._mark_node_guards(timeline) if timeline else np.zeros(0, dtype=int)
        self.pin_rows = self.point.rows[0, len(point.block.rows) - len(form.pins) :]
        guarded = [np.setdiff1d(wall.rows, junctions) for wall in walls if form.soft_path]
        soft = np.concatenate([soft[self.row_nodes[soft] >= 0], junctions, *guarded, self.pin_rows])
        self.miss_rows = np.concatenate([soft, soft[self.is_equality[soft]]])
        """An inequality can be missed on one side, and an equality on both."""
        self.miss_signs = np.where(np.arange(len(self.miss_rows)) < len(soft), -1.0, 1.0)
        self.misses = self._columns(1, len(self.miss_rows))[0]
        # A total enters its row just as a miss does, at no price.
        loose = Placement(
            miss_block(structure),
            np.concatenate([self.misses, self.totals])[:, None],
            np.concatenate([self.miss_rows, self.total_rows])[:, None],
        )
        self.loose, self._param_count = loose, len(structure.graph.values)

    @cached_property
    def nlp(self) -> Nlp:
        return Nlp([*self.placements, self.loose], self.width, self.height, self._param_count)

    @cached_property
    def column_groups(self) -> Indices:
        """For each column, the first that stands for the same unknown at some time."""
        auxiliaries = (columns for placement in self.placements for columns in placement.auxiliary_columns.T)
        return _firsts(self.width, [*self.states.T, *self.controls.T, *auxiliaries])

    @cached_property
    def row_groups(self) -> Indices:
        return _firsts(self.height, [rows for placement in self.placements for rows in placement.rows.T])

    @cached_property
    def least_values(self) -> Array:
        """The lower bounds that rows imply for their slacks."""
        least = np.full(self.width, -np.inf)
        for placement in self.placements:
            least[placement.auxiliary_columns] = [auxiliary.least for auxiliary in placement.block.auxiliaries]
        return least

    def _place_levels(self, structure: Structure, timeline: Timeline) -> None:
        for measure, node_guards in timeline.node_guards.items():
            steps, closing = np.array([node_guard[:2] for node_guard in node_guards], dtype=int).reshape(-1, 2).T
            self.node_guards[measure] = self._place(
                node_guard_block(structure, measure), len(steps), [self.states[steps + closing], self._held[steps]]
            )
        for measure, step_guards in timeline.step_guards.items():
            steps = np.array([step_guard.step for step_guard in step_guards])
            if block := step_guard_block(structure, measure, timeline.slides):
                self.step_guards[measure] = self._place(
                    block, len(steps), [self.states[steps], self._held[steps], self.states[steps + 1]]
                )
        for closing in (0, 1) if len(steps := timeline.sliding) else ():
            self.sliding_conditions.append(
                self._place(
                    sliding_condition_block(structure, timeline.slides),
                    len(steps),
                    [self.states[steps + closing], self._held[steps]],
                )
            )
        if len(moving := np.flatnonzero(~(timeline.is_fixed[:-1] & timeline.is_fixed[1:]))):
            self.orders.append(self._place(order_block(structure), len(moving), [self.knots[moving[:, None] + (0, 1)]]))

    def _mark_node_guards(self, timeline: Timeline) -> Indices:
        """Gives the rows that pin a node to an edge."""
        junctions = [np.zeros(0, dtype=int)]
        for measure, placement in self.node_guards.items():
            rows, node_guards = placement.rows[:, 0], timeline.node_guards[measure]
            self.is_equality[rows] = [node_guard.is_pin for node_guard in node_guards]
            self.is_edge[rows] = self.is_open[rows] = [node_guard.has_margin for node_guard in node_guards]
            junctions.append(rows[self.is_equality[rows]])
        for measure, placement in self.step_guards.items():
            self.is_edge[placement.rows] = [step_guard.has_margins for step_guard in timeline.step_guards[measure]]
        return np.concatenate(junctions)

    def _extra(self, read: tuple[Node, int]) -> int:
        self._extras[read] = self._columns(1, 1)[0, 0]
        return self._extras[read]

    def _place_along(self, path: PathBlock, place: StepPlace, rows: list[Indices] | None = None) -> Placement:
        at, closing = self._path_steps[place], int(place.is_closing)
        placement = self._place(
            path.block, len(at), [self.states[at + closing], self._held[at], self._read(path.reads)], rows
        )
        self.along[placement] = at, closing
        return placement

    def _place_peak(self, structure: Structure, peak: Node, direction: int, penalised_slacks: PenalisedSlacks) -> None:
        column, shared = self._extra((peak, direction)), self._rows(1, 2 * (direction != OVER))[0]
        if direction != OVER:
            self.weight_sums.append(self._columns(1, 1)[0, 0])
            self.totals = np.append(self.totals, [column, self.weight_sums[-1]])
            self.total_rows = np.append(self.total_rows, shared)
        placed = [
            self._place_along(
                peak_block(structure, peak.data, direction, penalised_slacks, self._slides), place, [shared]
            )
            for place in StepPlace
            if structure.holds_at(place, structure.peaks[peak.data])
        ]
        if direction != UNDER:
            self.ceilings[column] = np.concatenate([placement.rows[:, len(shared)] for placement in placed])

    def _step_of(self, leaf: Node) -> int:
        return min(self._instants[leaf.data[2]], len(self.controls) - 1)

    def _columns(self, count: int, length: int) -> Indices:
        self.width += count * length
        return np.arange(self.width - count * length, self.width).reshape(count, length)

    def _rows(self, count: int, length: int) -> Indices:
        self.height += count * length
        return np.arange(self.height - count * length, self.height).reshape(count, length)

    def _place(self, block: Block, count: int, columns: list[Indices], rows: list[Indices] | None = None) -> Placement:
        rows = rows or []
        own_rows = self._rows(count, len(block.rows) - sum(part.shape[-1] for part in rows))
        own_columns = self._columns(count, len(block.auxiliaries))
        return Placement(
            block,
            *(
                np.hstack([np.broadcast_to(part, (count, part.shape[-1])) for part in parts])
                for parts in ([*columns, own_columns], [*rows, own_rows])
            ),
        )

    def _read(self, reads: tuple[tuple[Node, int], ...]) -> Indices:
        return np.array([self.column_of(leaf, direction) for leaf, direction in reads], dtype=int)

    def column_of(self, leaf: Node, direction: int = 0) -> int:
        if leaf.op == "sample":
            return self.states[self._instants[leaf.data[1]], leaf.data[0]]
        if leaf.op == "state":
            return self.states[leaf.data[1], leaf.data[0]]
        if leaf.op == "variable":
            return self.variables[0, leaf.data]
        if leaf.op == "at_step" and leaf.data[0] != "pace":
            step = self._step_of(leaf)
            return self.controls[self._steps_before[step] if leaf.data[0] == "previous" else step, leaf.data[1]]
        if leaf.op == "knot":
            return self.knots[leaf.data]
        return self._extras[leaf, direction]


def _firsts(count: int, groups: list[Indices]) -> Indices:
    firsts = np.arange(count)
    for members in groups:
        firsts[members] = members[:1]
    return firsts


_layout = built_once(48)(Layout)


def layout_for(structure: Structure, form: Form, grid: Grid, timeline: Timeline | None) -> Layout:
    instants = tuple(grid.index(time) for time in structure.instants)
    places = tuple(steps.astype(int).tobytes() for steps in structure.places(grid).values())
    return _layout(structure, form, (grid.steps, grid.scheme, grid.substeps), instants, places, timeline)
