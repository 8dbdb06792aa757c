"""Linear prediction models: what they are, how they vary, and how they are fitted."""
