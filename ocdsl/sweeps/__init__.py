"""One problem, solved for each point of a grid of params."""
