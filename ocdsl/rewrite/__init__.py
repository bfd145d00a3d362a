"""Rewritings: each makes an easier problem of a model, says what that keeps, and maps its answers back."""
