"""Model -> text and typeset mathematics."""
