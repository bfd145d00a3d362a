"""Keeps `from ocdsl.builder.builder import Builder` working."""

from ocdsl.symbolic.builder import Builder

__all__ = ["Builder"]
