"""From a fit to a rate table: factors, severity, bands, territories and current rates."""
