"""The front end: from bytes to text to a checked `Model`, and back to text or mathematics."""
