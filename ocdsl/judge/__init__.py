"""Controls -> Verdict: the replay, the exact jumps and the accuracy check. It knows no search."""
