"""Matching a table's rows to areas."""
