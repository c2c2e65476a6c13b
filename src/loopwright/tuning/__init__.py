"""Tuning methods, the evaluator that judges them all, and the recommendation."""
