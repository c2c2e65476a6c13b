"""Loops that work together: interacting loops, split range and override."""
