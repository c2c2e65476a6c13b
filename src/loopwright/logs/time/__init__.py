"""Which columns tell the time, and what time they tell."""
