"""Controllers. Each states its equations once; everything else is derived from them."""
