"""What is proven about a model, and the only place that may say so."""
