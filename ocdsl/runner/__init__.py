"""A compiled model and some options -> a run -> the record of its answer."""
