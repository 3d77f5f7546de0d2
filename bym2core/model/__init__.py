"""What is fitted: observations, latent models, families and priors."""
