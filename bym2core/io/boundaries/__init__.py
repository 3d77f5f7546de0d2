"""Boundary files as areas: formats, repair, ids and coordinates."""
