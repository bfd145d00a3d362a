"""Model -> Structure. Only `flatten` and `analyse` import SymPy, so that worker processes start without it."""
