"""The released import path of the builder, which lives in `ocdsl.symbolic`."""
