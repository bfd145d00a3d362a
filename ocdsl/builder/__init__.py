"""SymPy expressions from Python -> the text of a model."""
