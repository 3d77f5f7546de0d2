"""Measurements of speed and accuracy, on inputs generated here. They are not part of the installed package."""
