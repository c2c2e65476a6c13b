"""One file a method. `catalogue` lists them."""
