"""The work on the plant round a tuning: planning the test before it, and verifying the settings after it."""
