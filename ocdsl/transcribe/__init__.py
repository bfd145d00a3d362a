"""Structure -> CasADi: schemes, simulation, and the smooth subproblems."""
