"""The engine that the methods share: clock, workers, best answer, starts, tree and diagnosis."""
