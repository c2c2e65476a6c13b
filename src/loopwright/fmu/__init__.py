"""A Functional Mock-up Unit as a plant. Its native code runs in a process of its own."""
