"""The latent Gaussian of a map over time, and its posterior."""
