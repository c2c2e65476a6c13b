"""From the bytes of a file to a table. A format is one module, and one line in `catalogue`."""
