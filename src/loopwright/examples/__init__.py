"""Bundled examples. The logs are simulated by this project; none comes from a real plant."""

from pathlib import Path

from loopwright.core.errors import InputError
from loopwright.core.files import write_whole
from loopwright.core.text import quoted

EXAMPLES = {
    "simulated-heater-bump.csv": "Simulated log: a heat exchanger's steam valve, stepped in manual",
    "simulated-level-in-auto.csv": "Simulated log: set-point steps on a tank level in auto",
    "lag-and-dead-time.toml": "Model file: first order with dead time, in minutes",
}
_FOLDER = Path(__file__).parent


def example_path(name: str) -> Path | None:
    """Only the bare name counts, so that a mistyped path is never answered with an example."""
    return next((_FOLDER / file for file in EXAMPLES if Path(file).stem == name), None)


def copy_examples(folder: Path) -> None:
    contents = {folder / file: (_FOLDER / file).read_text(encoding="utf-8") for file in EXAMPLES}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        changed = [path for path, text in contents.items() if path.exists() and path.read_bytes() != text.encode()]
    except OSError as error:
        raise InputError(f"Cannot use the folder {quoted(folder)}: {error.strerror}.", "Choose another.") from None
    if changed:
        raise InputError(f"{quoted(changed[0])} exists and differs from the example.", "Choose another folder.")
    for path, text in contents.items():
        write_whole(path, text)
