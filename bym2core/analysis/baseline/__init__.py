"""What comes before a fit: expected counts and the base GLM."""
