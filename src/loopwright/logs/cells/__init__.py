"""Tables of cells, and what a cell holds: a number, a time, a word or a quality code."""
