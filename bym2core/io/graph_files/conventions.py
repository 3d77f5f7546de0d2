"""What the readers and the writers of graph files agree on."""

import re

ACCEPTED = "Use an INLA .graph, a GAL or GWT file, or a CSV with the columns id and neighbour."
# In a GAL header, this name for the id variable says that spaces in ids are written as %20.
ENCODED_IDS = "id_percent_encoded"
# What a spreadsheet would run, or such an id after it was guarded by apostrophes.
FORMULA = re.compile(r"'*(?:[=+@]|-(?![0-9.]+\Z))")
