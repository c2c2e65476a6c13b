"""What is said of an FMU, and how one can fail."""

from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import finding
from loopwright.core.text import format_number
from loopwright.wording.audience import option

_TRY_IT = "Try the FMU in the tool that made it, over the whole range of the OP."


@finding("native-code")
def native_code(name: str, kind: str, *, from_tests: bool) -> str:
    origin = "fits of small steps" if from_tests else "the slopes of its rates"
    return (
        f"{name} is an FMU ({kind}). It is native code, which runs with your rights, so use only FMUs that you trust. "
        f"The margins are those of local models, from {origin}; every response is that of the FMU itself. The "
        "emulation, model-based and Zubov methods, stability regions and structures need equations, and are left out."
    )


@finding("fmu-without-scan")
def without_scan() -> str:
    return (
        "An FMU runs only under a sampled controller. No scan was given, so it is sampled too fast for that to matter. "
        f"Give {option('scan')} for the figures of your own controller."
    )


def needs_equations() -> DeclinedError:
    return DeclinedError(
        "This needs the plant's equations, which an FMU does not show.",
        f"Use {option('method', 'optimal')} or {option('method', 'gain-schedule')} on a single loop, or write the "
        "equations in a model file.",
    )


def not_loaded() -> InputError:
    return InputError(
        "An FMU is native code, so it is run only where it is asked for as the plant.",
        'Give it as the source of tune, check or simulate; in Python, as load_fmu("plant.fmu").',
    )


# These three are errors in the input, so that no search takes them for a controller that does badly.
def crashed(how: str) -> InputError:
    return InputError(f"The FMU crashed ({how}).", _TRY_IT)


def hangs(seconds: float) -> InputError:
    return InputError(
        f"The FMU hangs: one call has taken more than {format_number(seconds)} s, so it was stopped.",
        f"{_TRY_IT} If it is only slow, give load_fmu a longer timeout.",
    )


def fails(why: str) -> InputError:
    return InputError(f"The FMU fails: {why}.", _TRY_IT)


def interrupted() -> InputError:
    return InputError("The FMU was stopped in the middle of a call.", "Load it again.")


def no_rest(output: str, input: str, *, exchanges_model: bool) -> DeclinedError:
    remedy = "Give it start values near a steady state, and hold its other inputs and any noise still."
    return DeclinedError(
        f"No steady state of the FMU was found at which {input} moves {output}.",
        remedy if exchanges_model else f"{remedy} If it is unstable, export it for model exchange.",
    )


def no_rest_at(output: str, pv: float, nearest: float, op: float, input: str) -> DeclinedError:
    return DeclinedError(
        f"No steady state of the FMU was found at {output} = {format_number(pv, 6)}. The nearest is "
        f"{format_number(nearest, 5)}, with {input} = {format_number(op)}.",
        "Choose a move within reach. If the plant is unstable there, export it for model exchange.",
    )


def no_local_model(output: str, pv: float, input: str) -> DeclinedError:
    return DeclinedError(
        f"At {output} = {format_number(pv, 6)}, no linear model follows the FMU's answer to a small step of {input}.",
        "Switch off any noise, backlash and rounding in it, or choose another move.",
    )


def scan_below_step(scan: float, step: float) -> InputError:
    return InputError(
        f"The FMU takes only steps of {format_number(step)}, and the scan of {format_number(scan)} is shorter.",
        "Export it with a shorter or a variable communication step.",
    )
