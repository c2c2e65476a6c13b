"""From a plant test or a process model to PID settings.

>>> import loopwright as lw
>>> result = lw.tune(lw.tf("2*exp(-3*s)/(10*s+1)"), type="pi")
>>> result.recommended.id
'optimal-pi'
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loopwright.analysis.closed_loop import margins
    from loopwright.analysis.margins import Margins
    from loopwright.analysis.regions.finding import region
    from loopwright.analysis.regions.region import Region
    from loopwright.analysis.regions.steps import SimulatedSteps
    from loopwright.batch.site import Site, open_site
    from loopwright.commissioning.plan import Plan
    from loopwright.commissioning.planning import plan
    from loopwright.commissioning.verification import Verification
    from loopwright.commissioning.verifying import verify
    from loopwright.controllers.cascade import Cascade
    from loopwright.controllers.characterised import CharacterisedPID
    from loopwright.controllers.controller import Controller
    from loopwright.controllers.custom import CustomController
    from loopwright.controllers.error_squared import ErrorSquaredPI
    from loopwright.controllers.feedforward import Feedforward, FeedforwardPID
    from loopwright.controllers.gain_schedule import GainSchedule
    from loopwright.controllers.model_based import ModelBasedPID
    from loopwright.controllers.multiloop import Multiloop
    from loopwright.controllers.override import Override
    from loopwright.controllers.pid import PID
    from loopwright.controllers.smith_predictor import SmithPredictor
    from loopwright.controllers.split_range import SplitRange
    from loopwright.controllers.state_feedback import StateFeedback
    from loopwright.controllers.time_varying import TimeVaryingPID
    from loopwright.core.errors import DeclinedError, InputError, LoopwrightError
    from loopwright.core.findings import Finding
    from loopwright.diagnosis.diagnose import diagnose
    from loopwright.diagnosis.result import Diagnosis
    from loopwright.export.code import generate_code
    from loopwright.export.exporting import Export, export_design
    from loopwright.export.runtime import Runtime
    from loopwright.fmu.plant import load_fmu
    from loopwright.identification.fit import Fit
    from loopwright.identification.identify import identify
    from loopwright.identification.matrix_fit import MatrixFit, identify_matrix
    from loopwright.identification.model_fit import ModelFit
    from loopwright.identification.monitoring import Monitoring, monitor
    from loopwright.identification.reduction import reduce
    from loopwright.logs.log import Log, Signal
    from loopwright.logs.reader import read_log
    from loopwright.plants.conversion import tf
    from loopwright.plants.linear import TransferFunction
    from loopwright.plants.matrix import TransferMatrix
    from loopwright.plants.model_file import load_model
    from loopwright.plants.multivariable import MultivariableModel
    from loopwright.plants.nonlinear import NonlinearModel
    from loopwright.report.html import write_report
    from loopwright.simulation.many import error_integrals, simulate_many
    from loopwright.simulation.response import Metrics, Response, Trace
    from loopwright.simulation.scenario import Change, Scenario, Step
    from loopwright.simulation.simulator import simulate
    from loopwright.tuning.delay_lqr import delay_lqr
    from loopwright.tuning.design import Design
    from loopwright.tuning.result import Result
    from loopwright.tuning.saving.design_file import load_design
    from loopwright.tuning.tune import check, tune
    from loopwright.vendors.settings import VendorSettings, from_vendor, vendor_settings

__version__ = "0.4.0"

__all__ = [
    "PID",
    "Cascade",
    "Change",
    "CharacterisedPID",
    "Controller",
    "CustomController",
    "DeclinedError",
    "Design",
    "Diagnosis",
    "ErrorSquaredPI",
    "Export",
    "Feedforward",
    "FeedforwardPID",
    "Finding",
    "Fit",
    "GainSchedule",
    "InputError",
    "Log",
    "LoopwrightError",
    "Margins",
    "MatrixFit",
    "Metrics",
    "ModelBasedPID",
    "ModelFit",
    "Monitoring",
    "Multiloop",
    "MultivariableModel",
    "NonlinearModel",
    "Override",
    "Plan",
    "Region",
    "Response",
    "Result",
    "Runtime",
    "Scenario",
    "Signal",
    "SimulatedSteps",
    "Site",
    "SmithPredictor",
    "SplitRange",
    "StateFeedback",
    "Step",
    "TimeVaryingPID",
    "Trace",
    "TransferFunction",
    "TransferMatrix",
    "VendorSettings",
    "Verification",
    "check",
    "delay_lqr",
    "diagnose",
    "error_integrals",
    "export_design",
    "from_vendor",
    "generate_code",
    "identify",
    "identify_matrix",
    "load_design",
    "load_fmu",
    "load_model",
    "margins",
    "monitor",
    "open_site",
    "plan",
    "read_log",
    "reduce",
    "region",
    "simulate",
    "simulate_many",
    "tf",
    "tune",
    "vendor_settings",
    "verify",
    "write_report",
]

# Each name is imported on first use, so that the command starts quickly.
_HOMES = {
    "analysis.closed_loop": ("margins",),
    "analysis.margins": ("Margins",),
    "analysis.regions.finding": ("region",),
    "analysis.regions.region": ("Region",),
    "analysis.regions.steps": ("SimulatedSteps",),
    "commissioning.plan": ("Plan",),
    "commissioning.planning": ("plan",),
    "commissioning.verification": ("Verification",),
    "commissioning.verifying": ("verify",),
    "batch.site": ("Site", "open_site"),
    "controllers.cascade": ("Cascade",),
    "controllers.feedforward": ("Feedforward", "FeedforwardPID"),
    "controllers.smith_predictor": ("SmithPredictor",),
    "controllers.controller": ("Controller",),
    "controllers.characterised": ("CharacterisedPID",),
    "controllers.gain_schedule": ("GainSchedule",),
    "controllers.custom": ("CustomController",),
    "controllers.state_feedback": ("StateFeedback",),
    "controllers.error_squared": ("ErrorSquaredPI",),
    "controllers.model_based": ("ModelBasedPID",),
    "controllers.multiloop": ("Multiloop",),
    "controllers.override": ("Override",),
    "controllers.split_range": ("SplitRange",),
    "plants.matrix": ("TransferMatrix",),
    "plants.multivariable": ("MultivariableModel",),
    "controllers.pid": ("PID",),
    "controllers.time_varying": ("TimeVaryingPID",),
    "core.errors": ("DeclinedError", "InputError", "LoopwrightError"),
    "core.findings": ("Finding",),
    "diagnosis.diagnose": ("diagnose",),
    "diagnosis.result": ("Diagnosis",),
    "export.code": ("generate_code",),
    "export.exporting": ("Export", "export_design"),
    "export.runtime": ("Runtime",),
    "vendors.settings": ("VendorSettings", "from_vendor", "vendor_settings"),
    "fmu.plant": ("load_fmu",),
    "identification.fit": ("Fit",),
    "identification.identify": ("identify",),
    "identification.matrix_fit": ("MatrixFit", "identify_matrix"),
    "identification.model_fit": ("ModelFit",),
    "identification.monitoring": ("Monitoring", "monitor"),
    "identification.reduction": ("reduce",),
    "logs.log": ("Log", "Signal"),
    "logs.reader": ("read_log",),
    "plants.conversion": ("tf",),
    "plants.linear": ("TransferFunction",),
    "plants.model_file": ("load_model",),
    "plants.nonlinear": ("NonlinearModel",),
    "report.html": ("write_report",),
    "simulation.many": ("error_integrals", "simulate_many"),
    "simulation.response": ("Metrics", "Response", "Trace"),
    "simulation.scenario": ("Change", "Scenario", "Step"),
    "simulation.simulator": ("simulate",),
    "tuning.delay_lqr": ("delay_lqr",),
    "tuning.design": ("Design",),
    "tuning.saving.design_file": ("load_design",),
    "tuning.result": ("Result",),
    "tuning.tune": ("check", "tune"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"loopwright.{module}"), name)
        raise AttributeError(f"module 'loopwright' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
