"""From the bytes of an export to a clean, immutable `Log`."""
