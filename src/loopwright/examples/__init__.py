"""Bundled examples. The logs are simulated by this project; none comes from a real plant."""

from pathlib import Path

from loopwright.core.errors import InputError
from loopwright.core.files import write_whole
from loopwright.core.text import quoted

EXAMPLES = {
    "simulated-heater-bump.csv": "Simulated log: a heat exchanger's steam valve, stepped in manual",
    "simulated-level-in-auto.csv": "Simulated log: set-point steps on a tank level in auto",
    "simulated-tank-steps.csv": "Simulated log: steps on a conical tank's valve, to fit conical-tank to",
    "simulated-sticking-valve.csv": "Simulated log: a flow loop in routine operation, with a valve that sticks",
    "lag-and-dead-time.toml": "Model file: first order with dead time, in minutes",
    "conical-tank.toml": "Nonlinear: the level of a conical tank",
    "cascaded-tanks.toml": "Nonlinear: two tanks in series that overflow, with parameters to fit",
    "ph-neutralisation.toml": "Nonlinear: a strong acid neutralised by a strong base",
    "jacketed-reactor.toml": "Nonlinear: a cooled reactor, for a cascade on its jacket",
    "wood-berry.toml": "Interacting loops: the distillation column of Wood and Berry (1973)",
    "quadruple-tank.toml": "Interacting loops, nonlinear: the four tanks of Johansson (2000)",
    "mhaskar-reactor.toml": "Nonlinear: the reactor of Mhaskar et al. (2005)",
    "van-de-vusse.toml": "Nonlinear: the reactor of Kazantzis et al. (2002), with an inverse response",
    "wright-reactor.toml": "Nonlinear: the jacketed reactor of Wright et al. (2001)",
    "wright-reactor-reduced.toml": "Nonlinear: its reduced model, for model-based design",
    "wright-batch.toml": "Nonlinear: a batch reactor (Wright et al., Example 1)",
    "wright-batch-jacket.toml": "Nonlinear: the same with jacket dynamics (Example 2)",
    "reversed-van-der-pol.toml": "Nonlinear and autonomous: a test of stability regions",
    "koo-level-rig.toml": "Model file: the level rig of Koo et al. (2001)",
}
_FOLDER = Path(__file__).parent


def example_path(name: str) -> Path | None:
    """Only the bare name counts, so that a mistyped path is never answered with an example."""
    return next((_FOLDER / file for file in EXAMPLES if Path(file).stem == name), None)


def example_text(file: str) -> str:
    return (_FOLDER / file).read_text(encoding="utf-8")


def copy_examples(folder: Path) -> None:
    contents = {folder / file: example_text(file) for file in EXAMPLES}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        changed = [path for path, text in contents.items() if path.exists() and path.read_bytes() != text.encode()]
    except OSError as error:
        raise InputError(f"Cannot use the folder {quoted(folder)}: {error.strerror}.", "Choose another.") from None
    if changed:
        raise InputError(f"{quoted(changed[0])} exists and differs from the example.", "Choose another folder.")
    for path, text in contents.items():
        write_whole(path, text)
