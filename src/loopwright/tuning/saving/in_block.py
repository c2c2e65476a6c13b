"""A saved design, simulated in the vendor's block that it was tuned for."""

from dataclasses import replace

from loopwright.controllers.controller import Controller
from loopwright.plants.plant import Plant
from loopwright.plants.units import SECONDS_PER
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import Scenario
from loopwright.simulation.simulator import Simulator, with_horizon_for_noise, within_limits
from loopwright.tuning.optima.installed_runs import meets_a_limit
from loopwright.tuning.runs import ripple_horizon
from loopwright.tuning.saving.design_file import SavedDesign
from loopwright.vendors.running import law_of, output_delay
from loopwright.wording.vendors import anti_windup_unknown

# As in a tuning: a sampled run is at rest only once each of its scans is quiet.
_TOLERANCE = 1e-5


def simulate_in_block(plant: Plant, controller: Controller, scenario: Scenario, saved: SavedDesign) -> Response:
    """The response with the block's own algorithm and output delay, and with its states kept."""
    unit, scan = plant.time_unit, scenario.scan or 0.0
    block = saved.block(scan * SECONDS_PER[unit])
    assert block
    late, controller = output_delay(block, unit), within_limits(controller, plant)
    plant = plant.delayed(late)
    law = law_of(block, controller, unit, sampled=bool(scan))

    def run(scenario: Scenario) -> Response:
        return Simulator(plant, controller, scenario, _TOLERANCE).run(law, keep_states=True)

    response = run(with_horizon_for_noise(plant, controller, scenario))
    horizon = ripple_horizon(response)
    return run(replace(scenario, horizon=horizon)) if horizon else response


def algorithm_doubts(controller: Controller, response: Response, saved: SavedDesign) -> list[str]:
    """A warning if the run met a limit, and the block's own algorithm was not what ran there."""
    block = saved.block(response.scenario.scan)
    if block is None or law_of(block, controller, "s", sampled=bool(response.scenario.scan)) is not controller:
        return []
    return [anti_windup_unknown(block.vendor.title)] if meets_a_limit(response, controller) else []
