"""Tables: bytes, then a grid of cells, then a header and a body, then typed columns."""
