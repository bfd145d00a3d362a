"""Syntax tree -> Model: names, shapes, constants, regions, times, and what may stand where."""
