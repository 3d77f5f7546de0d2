"""Expectation propagation at given hyperparameters: sites, tilted moments and the conditional Gaussian."""
