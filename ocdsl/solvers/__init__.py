"""The only code that touches IPOPT or NOMAD. Both run in processes of their own."""
