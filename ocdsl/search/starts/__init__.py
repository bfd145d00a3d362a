"""Where a search begins: the scales of the unknowns, sampled starts, and when to start again."""
