"""The signals of a process beyond its OP and its PV. A controller reads a measured one as a state of the plant."""

from loopwright.diagram.blocks import OP, PLANT_INPUT, PV, SP, plant_name

# The name of the block that ends at the PV. A nonlinear model's states are signals behind it.
PLANT = "plant"
INNER_PV = plant_name("inner_pv")
# It is added to the inner PV on its way into the rest of the process, and is not measured.
OUTER_LOAD = "outer load"


def numbered(name: str, index: int) -> str:
    """The first has no number."""
    return f"{name}_{index + 1}" if index else name


def disturbance_signal(index: int) -> str:
    return plant_name(numbered("disturbance", index))


def is_disturbance(signal: str) -> bool:
    return signal.startswith(disturbance_signal(0))


def short_name(signal: str) -> str:
    """As a user knows it."""
    return signal.removeprefix(plant_name(""))


def parameter_signal(name: str) -> str:
    """The signal that a model's parameter follows, if it changes during a run."""
    return f"parameter {name}"


def loop_signals(index: int) -> tuple[str, str, str]:
    """The set point, the PV and the OP of one among several loops."""
    return numbered(SP, index), numbered(PV, index), numbered(OP, index)


def input_signal(index: int) -> str:
    """One among several inputs of a process. A load has joined the OP there."""
    return numbered(PLANT_INPUT, index)
