"""Studies that solve one model many times."""
