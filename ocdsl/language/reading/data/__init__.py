"""Data files and Python arrays -> vectors. What could be read in two ways is refused."""
