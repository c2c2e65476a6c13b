"""Words about the reduced model of a model-based design. A refusal is its cause and its remedy."""

from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number
from loopwright.wording.audience import option


@finding("model-reduced")
def model_reduced(
    order: int,
    full_order: int,
    kept_states: Sequence[str],
    pv_range: Sequence[float],
    steady_error: float,
    response_error_percent: float,
) -> str:
    how = "N is the steady-state curve, and M is fitted to the local dynamics"
    if len(kept_states) == full_order:
        how = "the equations are taken to first order in the OP and the PV's slope, round each steady state"
    elif kept_states:
        how = f"it keeps {' and '.join(kept_states)}, and takes the other states to be at rest"
    steady = f"Its steady OP is within {format_number(steady_error, 2)} of the full model's"
    if not steady_error:
        steady = "Its steady states are exact"
    low, high = (format_number(end, 5) for end in pv_range)
    return (
        f"The design is on a reduced model of order {order}, and is judged on the full one of order {full_order}: "
        f"{how}. {steady}, and its frequency response up to 1/tau_cl is within {response_error_percent:.0f} % over "
        f"the move, dead time aside. It holds for a PV from {low} to {high}; beyond that M is held and N goes on in a "
        "straight line."
    )


def undamped_zero(output: str, pv: float) -> tuple[str, str]:
    return (
        f"At {output} = {format_number(pv, 5)} the plant does not answer the OP at some frequency, so a controller "
        "that inverts the model would not settle.",
        f"Use {option('method', 'optimal')}, or choose another move.",
    )


def direction_changes(input: str, output: str, pv: float) -> tuple[str, str]:
    return (
        f"The effect of {input} on {output} changes its sign near {output} = {format_number(pv, 5)}, so M vanishes "
        "there and the controller would lose its hold on the plant.",
        "Choose a move that stays on one side of that point.",
    )


def no_reduced_model(type: str | None) -> tuple[str, str]:
    """`type` is the one that the user asked for."""
    orders = {"pi": "1", "pid": "2", None: "1 or 2"}[type]
    remedy = f"Leave {option('type')} out." if type else f"Use {option('method', 'optimal')}."
    return f"No model of order {orders} behaves like this plant throughout the move.", remedy


def no_robust_speed(output: str, unstable_at: float | None) -> tuple[str, str]:
    cause = (
        "No closed-loop time was found at which the loop on the full plant is robust throughout the move, makes it, "
        "and settles after a load."
    )
    if unstable_at is not None:
        cause += f" The plant is not open-loop stable at {output} = {format_number(unstable_at, 5)}."
    return cause, f"Use {option('method', 'optimal')} or a smaller move, or give {option('tau_cl')} to see one judged."
