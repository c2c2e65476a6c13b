import gc
import json
import os
from dataclasses import dataclass

import pytest

# The matrices are tiny, and a pool of threads only slows them down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without bytecode, each process that a test starts would parse the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The libraries make millions of lasting objects, which are slow to search for garbage.
gc.set_threshold(50_000, 20, 100)


@dataclass
class Outcome:
    status: int
    output: str
    error: str

    @property
    def json(self):
        assert self.status == 0, self.error
        return json.loads(self.output, parse_constant=pytest.fail)

    @property
    def words(self):
        """The output without its line breaks."""
        return " ".join(self.output.split())


@pytest.fixture
def run(capsys):
    """The command, in this process."""
    from loopwright.cli import main

    def call(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return call
