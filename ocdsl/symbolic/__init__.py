"""SymPy, in and out: a compiled model as expressions, and expressions as the text of a model."""
