"""The judge, and what is made of its verdicts: solutions, files, pictures and reports."""
