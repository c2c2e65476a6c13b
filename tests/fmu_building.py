"""Small FMUs, built with gcc from a model's rates. Each has one input, u, and one output, y."""

import platform
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

CAN_BUILD = bool(shutil.which("gcc") and find_spec("fmpy") and sys.platform == "linux")
SOURCE = Path(__file__).parent / "fmu" / "unit.c"


def refusing_functions():
    """The standard wants every function to exist. Those that the source does not define give an error."""
    from fmpy import fmi2, fmi3

    names = {name for kind in (fmi2.FMU2Model, fmi2.FMU2Slave, fmi3.FMU3Slave) for name in dir(kind)}
    return "".join(f"__attribute__((weak)) int {n}(void) {{ return 3; }}\n" for n in names if n.startswith("fmi"))


def build(
    folder,
    rates,
    starts,
    *,
    name="plant",
    version=2,
    kind="cs",
    output="x[0]",
    op=0.0,
    limits=None,
    saves=True,
    solver_step=0.0,
    fixed_step=None,
    delay=0.0,
    indicator=None,
    extra="",
):
    """Rates are C in x[], u, the further input d, the time t, and `on`: whether the `indicator` was last positive.

    Co-simulation takes Runge-Kutta steps of at most `solver_step`, or else one Euler step for each call.
    `extra` is a statement that runs with the rates.
    """
    folder, size = Path(folder), len(rates)
    defines = {
        "VERSION": version,
        "N": size,
        "STARTS": ",".join(map(str, starts)),
        "OP": op,
        "RATES": extra + "".join(f"dx[{index}] = {rate};" for index, rate in enumerate(rates)),
        "OUTPUT": output,
        "INDICATOR": indicator or "1",
        "SOLVER_STEP": solver_step,
        "FIXED_STEP": fixed_step or 0,
        "DELAY": delay,
    }
    library = folder / f"{name}.so"
    flags = [f"-D{key}={value}" for key, value in defines.items()]
    command = ["gcc", "-O1", "-shared", "-fPIC", *flags, SOURCE, "-x", "c", "-", "-o", library, "-lm"]
    subprocess.run(command, input=refusing_functions(), text=True, check=True)

    def variable(name, reference, causality, attributes=""):
        head = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        if version == 2:
            return f"<ScalarVariable {head}><Real {attributes}/></ScalarVariable>"
        return f"<Float64 {head} {attributes}/>"

    ends = f' min="{limits[0]}" max="{limits[1]}"' if limits else ""
    variables = [variable("y", 1, "output"), variable("u", 2, "input", f'start="{op}"{ends}')]
    variables += [variable("d", 3, "input", 'start="0"'), variable("z", 4, "local")]
    variables += [variable(f"x{index}", 5 + index, "local") for index in range(size)]
    variables += [variable(f"der(x{i})", 5 + size + i, "local", f'derivative="{5 + i}"') for i in range(size)]
    derivatives = range(5 + size, 5 + 2 * size)
    if version == 2:
        head = f'fmiVersion="2.0" guid="1" numberOfEventIndicators="{int(bool(indicator))}"'
        structure = "<Derivatives>" + "".join(f'<Unknown index="{i}"/>' for i in derivatives) + "</Derivatives>"
    else:
        head = 'fmiVersion="3.0" instantiationToken="1"'
        structure = "".join(f'<ContinuousStateDerivative valueReference="{i}"/>' for i in derivatives)
        structure += '<EventIndicator valueReference="4"/>' if indicator else ""
    abilities = f'canGetAndSetFMU{"state" if version == 2 else "State"}="{str(saves).lower()}"'
    if kind == "cs":
        abilities += f' canHandleVariableCommunicationStepSize="{str(not fixed_step).lower()}"'
    description = f"""<fmiModelDescription {head} modelName="{name}">
        <{"CoSimulation" if kind == "cs" else "ModelExchange"} modelIdentifier="unit" {abilities}/>
        {f'<DefaultExperiment stepSize="{fixed_step}"/>' if fixed_step else ""}
        <ModelVariables>{"".join(variables)}</ModelVariables><ModelStructure>{structure}</ModelStructure>
    </fmiModelDescription>"""
    with zipfile.ZipFile(folder / f"{name}.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(library, f"binaries/{'linux64' if version == 2 else f'{platform.machine()}-linux'}/unit.so")
    return folder / f"{name}.fmu"
