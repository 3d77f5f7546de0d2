"""Exports as bytes, and the one function that puts files on disk."""
