"""Closed-loop simulation with exact dead time."""
