"""What follows from a fit: tables, diagnostics, factors, bands and validation."""
