"""What the formats share: decoding, and the ways from lines, cells or nested data to tables."""
