"""What a stability region assumes, and why none may be found."""

from collections.abc import Sequence

from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import finding
from loopwright.core.text import format_number
from loopwright.wording.audience import on_command_line, option


@finding("region-not-proved")
def not_proved() -> str:
    return "This region was only sampled. It is NOT proved."


@finding("region-not-proved")
def only_simulated() -> str:
    return "Nothing is proved here. The steps were simulated one by one, and one between them could fail."


@finding("region-note")
def no_proof_for(*, dead_time: bool) -> str:
    if dead_time:
        return "There is no proof, since the plant has dead time."
    return f"There is no proof for a sampled controller. Give {option('scan', 0)} for one with a continuous controller."


@finding("region-note")
def no_proof_in_block(title: str) -> str:
    return f"There is no proof, since a proof follows loopwright's own algorithm, and {title} has another."


@finding("region-note")
def own_anti_windup() -> str:
    return (
        "At the OP's limits it holds for the anti-windup of the exported code. "
        f"For a vendor's block, give {option('vendor')}."
    )


@finding("region-note")
def too_many_to_prove(count: int, most: int) -> str:
    return f"There is no proof, since the loop has {count} states with the controller's, and proofs go up to {most}."


@finding("region-note")
def proof_declined(cause: str) -> str:
    return f"There is no proof. {cause}"


@finding("region-note")
def proof_withdrawn() -> str:
    return (
        "There is no proof for a sampled controller. One was found for a continuous controller, but with the scan some "
        "of its steps fail, so it is not shown."
    )


@finding("region-negative-states")
def negative_states(states: Sequence[str]) -> str:
    box = option("box", form=f"{states[0]}=0:")
    return (
        f"The region takes in negative values of {', '.join(states)}. Where those mean nothing, give "
        f"{box} to keep it out of them."
    )


@finding("no-op-limits")
def no_op_limits() -> str:
    limits = option("op_range") if on_command_line() else "the controller a range as `limits`"
    return f"The OP is taken to be unlimited. Give {limits}, and the region will allow for it."


@finding("region-note")
def input_held(input: str, op: float) -> str:
    return f"There is no controller: {input} is held at {format_number(op, 6)}."


@finding("region-note")
def loop_closed(output: str) -> str:
    return f"The loop is closed on {output}, and the region is for a continuous controller: it allows for no scan."


@finding("region-note")
def no_integral_action() -> str:
    return (
        "Without integral action the PV has an offset at any other set point. The controller's bias is taken to be "
        "the one that holds the centre, before a step and after it."
    )


@finding("region-note")
def work_limit_reached() -> str:
    return "The proof's limit on work was reached, so a larger region may hold."


@finding("region-note")
def series_cost(effort_weight: float) -> str:
    return f"V solves Zubov's equation for e² + {format_number(effort_weight)} u² ({option('effort_weight')})."


@finding("region-note")
def cost_made_definite() -> str:
    return "That cost is zero in some directions, so a term in all the states was added to it."


@finding("region-note")
def proof_unfinished(level: float) -> str:
    return f"The proof ran out of work at a level of {format_number(level, 3)}."


@finding("region-note")
def too_large_to_prove(most_states: int, most_terms: int) -> str:
    return f"Proofs go up to {most_states} states and {most_terms} terms."


def too_many_states(count: int, most: int, most_sampled: int) -> InputError:
    remedy = "Use a reduced model."
    if most < most_sampled:
        remedy += f" With {option('order')}, up to {most_sampled} states get an estimate without proof."
    return InputError(f"The system has {count} states, with the controller's; the limit is {most}.", remedy)


def needs_controller(keyword: str) -> InputError:
    return InputError(
        f"A {keyword} needs a controller.", f"Give {_controller_option()}, or leave {option(keyword)} out."
    )


def series_needs_continuous() -> InputError:
    return InputError(
        "Zubov's series is for a continuous controller.", f"Leave {option('scan')} or {option('order')} out."
    )


def series_needs_own_anti_windup(title: str) -> DeclinedError:
    return DeclinedError(
        f"The series is for loopwright's own algorithm, and {title} has another.",
        f"Leave {option('order')} out, to get the set-point steps that recover in that block.",
    )


def op_outside_limits(output: str, pv: float, op: float) -> DeclinedError:
    return DeclinedError(
        f"Holding {output} at {format_number(pv, 6)} needs an OP of {format_number(op)}, which is not "
        "inside its limits.",
        "That is beyond the actuator's reach. Choose another set point, or check the limits.",
    )


def not_stable(*, has_controller: bool) -> DeclinedError:
    if has_controller:
        system, remedy = "loop", "Tune it first, or check the sign of the gains."
    else:
        system, remedy = "model", f"Give a controller with {_controller_option()}, or choose another operating point."
    return DeclinedError(
        f"The {system} is not stable at its point of rest, as far as its linearisation shows, so there is no region "
        "to prove.",
        remedy,
    )


def nothing_proved() -> DeclinedError:
    return DeclinedError(
        "No region could be proved, though the linearisation is stable.",
        f"The system may be barely stable or very stiff. Try {option('order', 2)} for a sampled estimate.",
    )


def _controller_option() -> str:
    return f"{option('pid')} or {option('design')}" if on_command_line() else "the argument `controller`"
