"""Model -> Structure: what the compiler finds in a model, as the solvers and the judge need it."""
