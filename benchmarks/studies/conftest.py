"""The checks that need many cases or long searches. Run them with `pytest -n 2 benchmarks/studies`, as CI does."""

from conftest import run  # noqa: F401 (the tests' fixture for the command)
