"""Fits that feedback does not bias."""

import math
from dataclasses import replace

import numpy as np

from loopwright.identification.criterion import ranked
from loopwright.identification.regression import Estimate, NoiseModel
from loopwright.identification.residuals import (
    robust_deviation,
    whitening_filter,
)
from loopwright.identification.selection import best_from, richer_starts, simulation_errors
from loopwright.identification.structures import (
    FOPDT,
    INTEGRATING,
    INTEGRATING_LAG,
    SOPDT,
    SOPDT_ZERO,
    Structure,
    Values,
    response_time,
)


def without_feedback_bias(estimates: list[Estimate], delay: float) -> list[Estimate]:
    """Refit with a model of the noise, which makes the fit consistent in closed loop (Ljung 1999).

    All fits share the filter of the leading one, so that their errors can be compared. `delay` is a first guess.
    """
    # The PV cannot answer the set point sooner than it answers the OP.
    longest = 3 * delay + 20 * estimates[0].regression.interval
    estimates = [
        replace(e, regression=replace(e.regression, longest_delay=longest))
        if e.values["delay"] <= longest
        else replace(e.regression, longest_delay=longest).solve({**e.values, "delay": delay})
        for e in estimates
    ]
    plain = next(estimate.regression for estimate in estimates if estimate.regression.structure is FOPDT)
    # Feedback and loads can send a plain fit to the wrong valley, so a fit of the changes competes with it.
    count = sum(len(stretch.time) - 1 for stretch in plain.stretches)
    changes = replace(plain, noise=NoiseModel(np.array([1.0, -0.97]), np.ones(count)))
    lags = np.geomspace(2 * plain.interval, plain.duration, 8)
    fresh = best_from(changes, [{"lag": lag, "delay": share * delay} for lag in lags for share in (0.5, 1)], tries=2)
    leader = min(map(settle_noise_model, (ranked(estimates)[0], fresh)), key=lambda estimate: estimate.rms)
    noise, seed = leader.regression.noise, replace(plain, noise=leader.regression.noise).solve(fresh.values).values
    seeds: dict[Structure, list[Values]] = {
        FOPDT: [seed],
        INTEGRATING: [{"delay": seed["delay"]}],
        INTEGRATING_LAG: [{"lag": seed["delay"] / 2 + plain.interval, "delay": seed["delay"] / 2}],
        SOPDT: richer_starts(seed, plain),
        SOPDT_ZERO: richer_starts(richer_starts(seed, plain)[0], plain),
    }
    estimates = [
        best_from(
            replace(e.regression, noise=noise),
            [e.values, {**e.values, "delay": 0.0}, *seeds[e.regression.structure]],
            tries=2,
        )
        for e in estimates
    ]
    noise = settle_noise_model(ranked(estimates)[0]).regression.noise
    # That guess is rough, so the limit has served once the valley is found.
    return [replace(e.regression, noise=noise, longest_delay=math.inf).solve(e.values) for e in estimates]


def settle_noise_model(estimate: Estimate) -> Estimate:
    """Alternate between the process model and the noise model until neither changes."""
    for _ in range(8):
        before = estimate.values
        estimate = replace(estimate.regression, noise=_noise_model(estimate)).solve(before)
        if math.isclose(estimate.values["gain"], before["gain"], rel_tol=2e-3) and math.isclose(
            response_time(estimate.values), response_time(before), rel_tol=2e-3
        ):
            break
    return estimate


def _noise_model(estimate: Estimate) -> NoiseModel:
    """An autoregression, with Huber's weights against the rare large surprises that load changes bring."""
    simulated = simulation_errors(estimate)
    parts = simulated.regression.split(simulated.errors)
    whitening = whitening_filter(parts)
    surprises = np.concatenate([np.convolve(part, whitening, "valid") for part in parts])
    limit = 3 * robust_deviation(surprises) + 1e-300
    return NoiseModel(whitening, np.sqrt(limit / np.maximum(np.abs(surprises), limit)))
