"""Reduction by fitting: N(y) from the steady-state curve, and M(y) from the local frequency responses."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from loopwright.controllers.model_based import Y
from loopwright.core.arrays import Floats
from loopwright.expressions.algebra import substitute
from loopwright.expressions.graph import ZERO, Expression, call, simplified
from loopwright.tuning.reduction.curves import ModelCurves
from loopwright.tuning.reduction.survey import RangeSurvey

_HIGHEST_DEGREE = 10
# The relative errors at which a degree is high enough. The steady curve's slope is known exactly, the dynamics are not.
_SLOPE_ERROR, _DYNAMICS_ERROR, _INVERSE_TIME_ERROR = 0.005, 0.03, 0.1
# A curve that passes through zero is fitted relative to at least this share of its largest value.
_LEAST_SIZE = 0.1
_CHECKED_POINTS = 200
# Where the band that is asked for gives M the wrong sign, it is moved by these factors.
_BAND_SHIFTS = (1.0, 0.3, 0.1, 3.0, 10.0)
# A stable plant that hardly lags within the band is given this much phase lag at its top, in radians.
_LEAST_LAG = 0.05


def fitted_steady_curve(survey: RangeSurvey) -> Expression:
    """N(y). Its slope is what is fitted, since that sets the loop's gain."""
    point = survey.operating_range.point
    curve = _relative_fit(survey.pvs, survey.slopes, _SLOPE_ERROR).integ()
    return _as_expression(curve + (point.op - curve(point.pv)))


def fitted_model(survey: RangeSurvey, order: int, steady: Expression, band: Floats) -> ModelCurves | None:
    """The model with this steady curve that is nearest to the plant at these frequencies. None if M changes sign."""
    for shift in _BAND_SHIFTS:
        damping, inertia = _local_coefficients(survey, order, shift * band)
        if np.all(survey.direction * inertia > 0):
            # As an exponential, M cannot vanish.
            exponent = _lowest_degree(survey.pvs, np.log(np.abs(inertia)), np.ones(len(inertia)), _DYNAMICS_ERROR)
            inertia_curve = survey.direction * simplified("exp", _as_expression(exponent))
            damping_curve = _as_expression(_relative_fit(survey.pvs, damping, _DYNAMICS_ERROR))
            return ModelCurves(order, steady, damping_curve, inertia_curve)
    return None


def fitted_inverse_time(survey: RangeSurvey) -> Expression | None:
    """T(y) of the plant's inverse response, held beyond the survey. None if it has none within the moves."""
    times = survey.inverse_times
    if not times[survey.within_moves].any():
        return None
    sizes = np.log(np.maximum(times, _LEAST_SIZE * times[survey.within_moves].max()))
    exponent = _as_expression(_lowest_degree(survey.pvs, sizes, np.ones(len(sizes)), _INVERSE_TIME_ERROR))
    held = call("clip", Y, float(survey.pvs[0]), float(survey.pvs[-1]))
    return simplified("exp", substitute(exponent, {Y.name: held}))


def _local_coefficients(survey: RangeSurvey, order: int, band: Floats) -> tuple[Floats, Floats]:
    """The damping and the inertia at each PV that give the least relative error of the frequency response."""
    responses = survey.responses(band)
    weights, rest = np.abs(responses) ** 2, 1 / responses - survey.slopes[:, None]
    first = (weights * rest.imag) @ band / (weights @ band**2)
    if order == 2:
        return first, -((weights * rest.real) @ band**2) / (weights @ band**4)
    if not len(survey.unstable_outputs):
        least = _LEAST_LAG * np.abs(survey.slopes) / band.max()
        first = survey.direction * np.maximum(survey.direction * first, least)
    return np.zeros(len(first)), first


def _relative_fit(pvs: Floats, values: Floats, error: float) -> Polynomial:
    """A polynomial that keeps the values' sign, if they have only one."""
    if not values.any():
        return Polynomial([0.0])
    sizes, one_sign = np.abs(values), bool(np.all(values * values[0] > 0))
    if one_sign:
        return _lowest_degree(pvs, values, sizes, error, math.copysign(1.0, values[0]))
    return _lowest_degree(pvs, values, np.maximum(sizes, _LEAST_SIZE * sizes.max()), error)


def _lowest_degree(pvs: Floats, values: Floats, sizes: Floats, error: float, sign: float = 0.0) -> Polynomial:
    """The first polynomial that is within `error` times the sizes, or else the best. It has this sign, if not zero."""
    if len(pvs) == 1:
        return Polynomial(values)
    dense, fits = np.linspace(pvs[0], pvs[-1], _CHECKED_POINTS), []
    for degree in range(min(_HIGHEST_DEGREE, len(pvs) // 2) + 1):
        # With its full result, the fit does not warn of weights that are far apart.
        curve, _ = Polynomial.fit(pvs, values, degree, w=1 / sizes, full=True)
        if sign and np.any(sign * curve(dense) <= 0):
            continue
        misfit = np.abs(curve(pvs) - values) / sizes
        if misfit.max() <= error:
            return Polynomial(curve.coef, curve.domain)
        fits.append((float(misfit @ misfit), Polynomial(curve.coef, curve.domain)))
    return min(fits, key=lambda fit: fit[0])[1]


def _as_expression(curve: Polynomial) -> Expression:
    """In Horner's form, in a variable that runs from -1 to 1, so that single precision is enough for it."""
    low, high = map(float, curve.domain)
    scaled, total = (Y - (low + high) / 2) / ((high - low) / 2), ZERO + 0.0
    for coefficient in curve.coef[::-1].tolist():
        total = coefficient + scaled * total
    return total
