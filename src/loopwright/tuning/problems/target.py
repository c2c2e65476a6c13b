"""The target of a tuning problem: the controller in which the design will be installed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from loopwright.controllers.controller import Controller
from loopwright.controllers.structure import PIDPart
from loopwright.diagram.blocks import OP
from loopwright.diagram.parts import Law
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Logged
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.options import Installation
from loopwright.tuning.problems.process import PlantModel, scan_of
from loopwright.tuning.search.form import OWN_FORM, Form
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.catalogue import vendor_named
from loopwright.vendors.entries import Value
from loopwright.vendors.running import law_of, output_delay
from loopwright.vendors.settings import block_for
from loopwright.vendors.spans import with_spans_of

# By this factor the Ms of the sampled loop may exceed that of the continuous one.
SAMPLING_SLACK = 1.25
_VENDOR_SAMPLING_SLACK = 1.02
_PERCENT = (0.0, 100.0)


@dataclass(frozen=True, eq=False)
class Target:
    """The controller that will run a design.

    Attributes
    ----------
    installation : Installation
        What the user said of it.
    time_unit : str
        The model's, and so that of the designs.
    scan : float
        In that unit. It is zero if the controller is taken as continuous.
    op_range : tuple of float, optional
        As given, or from the model's limits.
    logged : Logged, optional
        The ranges of the log behind the model, from which a block's spans can follow.
    heat_up_op : float, optional
        The OP that holds the highest set point, if the moves start with the output off.
    kept : Form or mapping, optional
        What the user wants left as it is: the weights and the filter, as a form or as settings of the vendor's block.
    """

    installation: Installation
    time_unit: str
    scan: float
    op_range: tuple[float, float] | None
    logged: Logged | None
    heat_up_op: float | None = None
    kept: Form | Mapping[str, Value] | None = None

    @classmethod
    def of(cls, installation: Installation, nominal: PlantModel) -> Target:
        model, op_range = nominal.linear, installation.op_range or nominal.finite_op_range
        return cls(installation, model.time_unit, scan_of(model, installation), op_range, _logged(model))

    def block_of(self, name: str) -> VendorBlock:
        """A vendor's block with this target's spans and scan."""
        given = self.installation
        block = VendorBlock(vendor_named(name), given.pv_range, self.op_range, given.scan_seconds, self.heat_up_op)
        return with_spans_of(self.logged, block) if self.logged else block

    @cached_property
    def block(self) -> VendorBlock | None:
        """The vendor's block that will run the designs, if the user named one."""
        if not self.installation.vendor or isinstance(self.kept, Form):
            return None
        return replace(self.block_of(self.installation.vendor), kept=self.kept)

    @cached_property
    def form(self) -> Form:
        """The form of PID that a search may use."""
        if isinstance(self.kept, Form):
            return self.kept
        return Form.of(self.block, self.time_unit) if self.block else OWN_FORM

    @property
    def sampling_slack(self) -> float:
        """A vendor's block is known to be sampled, so it is held closely to the bound."""
        return _VENDOR_SAMPLING_SLACK if self.block else SAMPLING_SLACK

    @property
    def warnings(self) -> list[str]:
        """What is assumed of the block, or not confirmed."""
        return [*self.block.assumptions, *self.block.unconfirmed] if self.block else []

    def law_for(self, controller: Controller) -> Law:
        """The algorithm that runs. It is the controller itself unless the vendor's own is known."""
        if self.block is None:
            return controller
        return law_of(self.block, controller, self.time_unit, sampled=bool(self.installation.scan_seconds))

    @staticmethod
    def output_delay(installation: Installation) -> float:
        """The seconds by which the vendor's block is late in applying each output."""
        if not installation.vendor:
            return 0.0
        return output_delay(VendorBlock(vendor_named(installation.vendor), scan=installation.scan_seconds), "s")

    def form_of(self, part: PIDPart) -> Form:
        """The form that a search may use for one PID of a structure, whose scan may be its own."""
        if self.block is None or part.scan is None:
            return self.form
        return Form.of(replace(self.block, scan=part.scan * SECONDS_PER[self.time_unit]), self.time_unit)

    def as_run[Kind: Controller](self, controller: Kind, *, given: bool = False) -> Kind:
        """What a block makes of the settings of each PID, with its form, filter and resolution.

        Settings that the user has `given` are not rounded, and may keep a structure in which the block stalls.
        """
        structure, unit, pids = controller.control_structure, self.time_unit, {}
        if isinstance(self.kept, Form) and structure.tunable:
            return cast(
                Kind, controller.with_pids({part.name: self.kept.imposed(part.pid) for part in structure.tunable})
            )
        if self.block is None:
            return controller
        for part in structure.tunable:
            pid = replace(part.pid, b=1.0) if self.block.vendor.stalls_with_p_on_pv and not given else part.pid
            block = block_for(part, structure, self.block, unit)
            run = block.as_run(pid.rescaled(unit, "s"), rounded=not given).rescaled("s", unit)
            pids[part.name] = run if part.op == OP else run.with_limits(pid.limits)
        return cast(Kind, controller.with_pids(pids))


def _logged(model: TransferFunction) -> Logged | None:
    known = model.evidence
    if known is None:
        return None
    if known.logged:
        return known.logged
    # A model file of release 0.1 has only the OP's span.
    return None if known.op_span == _PERCENT[1] else Logged(_PERCENT, (0.0, known.op_span), False)
