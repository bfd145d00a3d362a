"""What the constraints and bounds settle before any solve. Every test here has the tolerance of `rounding.py`."""
