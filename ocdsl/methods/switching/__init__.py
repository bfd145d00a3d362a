"""`switching`: the search for a schedule of what is chosen on each step."""
