"""Where each unknown and each row of a multiple-shooting subproblem stands."""

from __future__ import annotations

import numpy as np

from ocdsl.analysis.graph import Node
from ocdsl.analysis.grid import Grid
from ocdsl.analysis.structure import Structure
from ocdsl.transcribe.assembly import Block, Indices, Nlp, Placement
from ocdsl.transcribe.blocks import miss_block, path_block, point_block, step_block
from ocdsl.transcribe.cache import built_once
from ocdsl.transcribe.jumps import Form


class Layout:
    """The NLP of one form on grids of one shape. All numbers are left as its parameters."""

    def __init__(
        self,
        structure: Structure,
        form: Form,
        shape: tuple[int, str, int],
        instants: tuple[int, ...],
        closings: tuple[int, ...],
    ) -> None:
        steps, scheme, substeps = shape
        self._width = self._height = 0
        self._instants = instants
        self.states = self._columns(steps + 1, len(structure.states))
        self.controls = self._columns(steps, len(structure.controls))
        self.variables = self._columns(1, len(structure.variables))
        self.point_block = point = point_block(structure, form)
        paths = [path_block(structure, closing, form.sleeves) for closing in (False, True)]
        reads = [*point.reads, *paths[0].reads]
        self._lifted = tuple(sorted({(leaf.data, direction) for leaf, direction in reads if leaf.op == "integral"}))
        self.integrals = self._columns(1, len(self._lifted))[0]
        self.integral_rows = self._rows(1, len(self._lifted))[0]

        block = step_block(structure, scheme, substeps, point.running, self._lifted, form.sleeves)
        self.defects = self._rows(steps, len(structure.states))
        shared_rows = [self.defects, self.integral_rows]
        self.step = self._place(
            block, steps, [self.states[:-1], self.controls, self.variables, self.states[1:]], shared_rows
        )
        self.path_steps = [np.arange(steps), np.array(closings, dtype=int)]
        """The steps at whose beginning, and those at whose close, the path constraints are imposed."""
        self.paths = [
            self._place(
                path.block,
                len(at),
                [self.states[at + closing], self.controls[at], self.variables, self._read(path.reads)],
            )
            for closing, (path, at) in enumerate(zip(paths, self.path_steps, strict=True))
        ]
        self.point = self._place(point.block, 1, [self._read(point.reads)])
        self.kinks = sorted({kink for p in (self.step, *self.paths, self.point) for kink in p.block.kinks})
        self.has_bare_kinks = any(p.block.has_bare_kinks for p in (self.step, *self.paths, self.point))

        self.is_equality, self.is_edge, self.is_open, self.is_sleeve = np.zeros((4, self._height), dtype=bool)
        is_side, self.row_nodes = np.zeros(self._height, dtype=bool), np.full(self._height, -1)
        for placement in (self.step, *self.paths, self.point):
            for rows, row in zip(placement.rows.T, placement.block.rows, strict=True):
                self.is_equality[rows], self.is_edge[rows], self.is_open[rows] = (
                    row.is_equality,
                    row.is_edge,
                    row.is_open,
                )
                self.is_sleeve[rows], is_side[rows] = row.is_sleeve, row.is_side
                self.row_nodes[rows] = -1 if row.node is None else row.node
        self.sides = np.flatnonzero(is_side).reshape(-1, 2)
        """For each sleeve, the rows that hold its slack above its two pieces."""
        self.is_equality[self.integral_rows] = True
        soft = np.concatenate([p.rows.ravel() for p in (self.point, *(self.paths if form.soft_path else ()))])
        self.pin_rows = self.point.rows[0, len(point.block.rows) - len(form.pins) :]
        soft = np.concatenate([soft[self.row_nodes[soft] >= 0], self.pin_rows])
        self.miss_rows = np.concatenate([soft, soft[self.is_equality[soft]]])
        """An inequality can be missed on one side, and an equality on both."""
        self.miss_signs = np.where(np.arange(len(self.miss_rows)) < len(soft), -1.0, 1.0)
        self.misses = self._columns(1, len(self.miss_rows))[0]
        # A lifted integral enters its row just as a miss does, at no price.
        loose = Placement(
            miss_block(structure),
            np.concatenate([self.misses, self.integrals])[:, None],
            np.concatenate([self.miss_rows, self.integral_rows])[:, None],
        )
        self.nlp = Nlp([self.step, *self.paths, self.point, loose], self._width, self._height)

    def _columns(self, count: int, length: int) -> Indices:
        self._width += count * length
        return np.arange(self._width - count * length, self._width).reshape(count, length)

    def _rows(self, count: int, length: int) -> Indices:
        self._height += count * length
        return np.arange(self._height - count * length, self._height).reshape(count, length)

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
        return self.integrals[self._lifted.index((leaf.data, direction))]


_layout = built_once(48)(Layout)


def layout_for(structure: Structure, form: Form, grid: Grid) -> Layout:
    instants = tuple(grid.index(time) for time in structure.instants)
    closings = tuple(structure.closing_steps(grid))
    return _layout(structure, form, (grid.steps, grid.scheme, grid.substeps), instants, closings)
