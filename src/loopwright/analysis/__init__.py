"""Frequency-domain analysis of a loop, with exact dead time."""
