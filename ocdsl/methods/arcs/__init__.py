"""`arcs`: the search over sequences of events, with free times between them."""
