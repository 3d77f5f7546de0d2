"""Sparse linear algebra: solvers, the selected inverse, the border, and a structure's scaling."""
