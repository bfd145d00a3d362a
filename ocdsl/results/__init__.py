"""The frozen record of an answer, and its files."""
