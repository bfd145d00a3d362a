"""From a model's terms to one graph, and the times that its jumps in time need."""
