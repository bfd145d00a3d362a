"""A record -> tables, pictures and the report."""
