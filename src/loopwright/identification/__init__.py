"""Models from logs, with their uncertainty; and simple models of complex plants."""
