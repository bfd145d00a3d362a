"""The modes that the choices of one step come to, and how they are mixed."""
