"""The search for the best fixed PID under limits on robustness and noise."""
