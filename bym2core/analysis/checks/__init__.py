"""Whether a fit can be trusted: diagnostics, validation and sensitivity."""
