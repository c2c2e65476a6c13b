"""What goes into a source file in any language: the program, its first values, and the words that explain it."""

import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from loopwright.export.program import MEMORY_FLAGS, Program, first_output, split_part

INPUTS = ("setpoint", "measurement", "dt")

_HEADING_WIDTH = 110
_USAGE = (
    "Run it once a scan; {dt} is in seconds. While manual is set the output follows manual_output, and the return to "
    "automatic is bumpless. So is a change of any setting. A bad input holds the output and sets fault. While reset "
    "is set the output is zero or the nearer limit, unless in manual, and afterwards the controller starts afresh."
)
# By the variable's name, less any number at its end.
_DESCRIPTIONS = {
    "setpoint": "Set point [PV units]",
    "measurement": "Process value [PV units]",
    "dt": "Time since the last call [s]",
    "manual": "The output follows manual_output [on/off]",
    "manual_output": "Output in manual [OP units]",
    "reset": "Forget the past, and rest at zero or the nearer limit [on/off]",
    "output": "Controller output [OP units]",
    "fault": "An input or a setting is bad, or there is no result; the output is held [on/off]",
    "at_limit": "The output is at low or high [on/off]",
    "output_model_error": "PV less that of the model [PV units]",
    "input_model_error": "Output less the model's steady input [OP units]",
    "low": "Lowest output [OP units]",
    "high": "Highest output [OP units]",
    "kp": "Proportional gain, negative for direct action [OP units per PV unit]",
    "ki": "Integral gain [OP units per PV unit and {time}]",
    "kd": "Derivative gain [OP units times {time} per PV unit]",
    "tf": "Time constant of the filter [{time}]",
    "b": "Weight of the set point in the proportional term [no unit]",
    "c": "Weight of the set point in the derivative term [no unit]",
    "tracking_time": "Time in which the integral is wound back at a limit [{time}]",
    "transfer_time": "Time in which a bump fades out [{time}]",
    "beta": "Growth of the gain with the error [per PV unit]",
    "tau": "Time constant of the closed loop [{time}]",
    "lag": "Time constant of the derivative's filter [{time}]",
    "hidden_sum": "Sum of the times in which the model's error dies away [{time}]",
    "hidden_product": "Product of the times in which the model's error dies away [{time} to the model's order]",
    "first_ki": "Integral gain just after a set-point step [OP units per PV unit and {time}]",
    "free_kp": "Proportional gain without dead time [OP units per PV unit]",
    "decay": "Damping ratio times frequency [per {time}]",
    "frequency": "Natural frequency of the design [rad per {time}]",
    "spread": "Distance of the design's poles from their mean [per {time}]",
    "pole": "One over the plant's lag [per {time}]",
    "delay": "The plant's dead time, which is the length of the schedule [{time}]",
    "lead": "The plant's second lag, which is cancelled [{time}]",
    "plant_inner_pv": "Process value of the inner loop [its own units]",
    "inner_setpoint": "Set point of the inner loop [units of the inner PV]",
    "outer_low": "Lowest inner set point [units of the inner PV]",
    "outer_high": "Highest inner set point [units of the inner PV]",
    "plant_limited": "The variable that must stay within the limit [its own units]",
    "override_limit": "The limit, which is the override's set point [units of the limited variable]",
    "main_demand": "What the main controller asks for [OP units]",
    "override_demand": "What the override asks for [OP units]",
    "split": "Output at which one actuator gives way to the other [OP units]",
    "gap": "Width of the band round the split in which neither moves; negative for an overlap [OP units]",
    "below_kp": "Proportional gain below the split [OP units per PV unit]",
    "below_ki": "Integral gain below the split [OP units per PV unit and {time}]",
    "first_actuator": "Opening of the first actuator [%]",
    "second_actuator": "Opening of the second actuator [%]",
    "plant_disturbance": "The measured disturbance [its own units]",
    "feedforward_gain": "Gain of the feedforward, with its sign [output units of its PID per disturbance unit]",
    "feedforward_lead": "Lead of the feedforward [{time}]",
    "feedforward_lag": "Lag of the feedforward [{time}]",
    "feedforward_delay": "Dead time of the feedforward [{time}]",
    "model_gain": "Gain of the predictor's model [PV units per OP unit]",
    "model_lag": "Lag of the predictor's model [{time}]",
    "model_delay": "Dead time of the predictor's model [{time}]",
    "filter_lead": "Lead of the predictor's filter [{time}]",
    "filter_lag": "Lag of the predictor's filter [{time}]",
    "gain_": "Gain on the plant's state of this number [OP units per unit of the state]",
    "setpoint_": "Set point in the feedforward's table, rising [PV units]",
    "feed_": "Feedforward at the set point of this number [OP units]",
}


@dataclass(frozen=True)
class Unit:
    """What goes into a file. `name` is a checked identifier, `about` is plain ASCII, and `scan` is in seconds."""

    program: Program
    values: Mapping[str, float]
    name: str
    about: str
    single: bool = False
    time_unit: str = "s"
    scan: float = 0.0

    def heading(self, prefix: str, dt: str = "dt") -> list[str]:
        lines = [*textwrap.wrap(self.about, _HEADING_WIDTH), "", *textwrap.wrap(_USAGE.format(dt=dt), _HEADING_WIDTH)]
        return [(prefix + line).rstrip() for line in lines]

    def description(self, name: str) -> str:
        """What an input, a setting or an output is, with its unit."""
        name = re.sub(r"(feedforward|disturbance)_\d+", r"\1", name)
        part, role = split_part(name)
        if part and not name.startswith(("user_", "plant_")) and name not in _DESCRIPTIONS and role in _DESCRIPTIONS:
            return f"Of the {part.rstrip('_')} controller, in its own PV and output: {self.description(role)}"
        if name in self.program.plant and name not in _DESCRIPTIONS:
            return f"The plant's state {name.removeprefix('plant_')} [units of the model]"
        unknown = f"{name.removeprefix('user_')} in the controller's equations [their units, with time in {{time}}]"
        return _DESCRIPTIONS.get(name.rstrip("0123456789"), unknown).format(time=self.time_unit)

    @property
    def disturbances(self) -> tuple[str, ...]:
        """The inputs of its compensators, which come last. One that stays at zero has no effect."""
        return tuple(name for name in self.program.plant if self._has_compensator(name))

    def _has_compensator(self, input: str) -> bool:
        return input.replace("plant_disturbance", "feedforward") + "_gain" in self.values

    @property
    def first_values(self) -> dict[str, float]:
        zeros = dict.fromkeys((*self.program.signals, *self.program.memory), 0.0)
        return {**self.values, "manual_output": first_output(self.values), "output": first_output(self.values), **zeros}

    @property
    def flags(self) -> dict[str, bool]:
        return {"manual": False, "reset": False, "fault": False, "at_limit": False, **MEMORY_FLAGS}

    def members(self, prefix: str) -> Callable[[str], str]:
        kept = {*self.first_values, *self.flags}
        return lambda name: prefix + name if name in kept else name
