"""Integration over the hyperparameters: their mode, a design around it, interpolation and mixtures."""
