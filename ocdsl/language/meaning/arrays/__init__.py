"""Vectors and matrices: arithmetic, indices, the functions that make them, look-ups in them, and data."""
