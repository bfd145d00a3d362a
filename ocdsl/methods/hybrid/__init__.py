"""`hybrid`: the paper's method. NOMAD chooses the states at Λ, and IPOPT joins them."""
