"""Linear and mixed-integer programmes: HiGHS solves them, and nothing that it says is taken on trust."""
