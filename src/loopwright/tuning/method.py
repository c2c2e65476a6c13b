"""A tuning method as one record: its design function, its own options and its traits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

from loopwright.core.errors import DeclinedError
from loopwright.tuning.declaration import Options
from loopwright.wording.audience import option

if TYPE_CHECKING:
    from loopwright.tuning.problems.problem import Problem
    from loopwright.tuning.proposal import Proposal


@dataclass(frozen=True)
class MethodOptions(Options):
    """A method's own options. This base has none."""

    @property
    def implied_type(self) -> str | None:
        """The type of controller that the options ask for by themselves, if any."""
        return None


@dataclass(frozen=True)
class Method:
    """All that the rest of the product knows of a method. No other file tests for a method's name.

    Attributes
    ----------
    name : str
        What the user asks for, and the start of each design's id.
    design : callable
        ``design(problem, type, options) -> Proposal``, for one type of controller such as ``"pi"``. It calls
        `decline` for a plant or type that the method is not meant for, and raises DeclinedError where it fails.
    options : type
        The method's own options. Keywords, flags, help and validation derive from it.
    aliases : tuple of str
        Other names that the user may give.
    design_by_default : callable, optional
        Takes the place of `design` when the user named no method. It returns None to give no design. If its settings
        can differ from those of `design`, its proposal must have a `qualifier`, and so another id.
    extra_types : tuple of str
        The types beyond P, PI and PID that the method can tune.
    for_loop : str, optional
        The kind of loop that the method is made for. It runs by default, and is recommended, only there.
    for_nonlinear : bool
        Whether it adds so little on a linear model that there it runs only when named.
    programmable : bool
        Whether its controller is more than a vendor's PID block can run.
    rule : bool
        Whether it is a formula, with a range in which it is valid.
    honours_limits : bool
        Whether it keeps the bounds on Ms and on the settings that the user gives.
    optimal_within_limits : bool
        Whether it searches under every limit, so that on the design model no other fixed design can be better.
    recommendable : bool
        Whether its designs may be recommended without having been asked for.
    advises : bool
        Whether plain tuning says what its nonlinear controller would gain over the recommended design.
    compared_with : tuple of str
        The methods whose designs are set beside its own. A method that has any runs only when it is named.
    measures : tuple of str
        The further measurements that its controller reads. It runs by default, and alone, on a process that has
        those, and is set beside the best single loop.
    """

    name: str
    design: Callable[[Problem, str, Any], Proposal]
    options: type[MethodOptions] = MethodOptions
    _: KW_ONLY
    aliases: tuple[str, ...] = ()
    design_by_default: Callable[[Problem, str, Any], Proposal | None] | None = None
    extra_types: tuple[str, ...] = ()
    for_loop: str | None = None
    for_nonlinear: bool = False
    programmable: bool = False
    rule: bool = False
    honours_limits: bool = False
    optimal_within_limits: bool = False
    recommendable: bool = False
    advises: bool = False
    compared_with: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()


@dataclass(frozen=True)
class Deferred:
    """A design function in `tuning/methods/`, which is imported only when it is called."""

    module: str
    function: str

    def load(self) -> Any:
        return getattr(import_module(f"loopwright.tuning.methods.{self.module}"), self.function)

    def __call__(self, problem: Problem, type: str, options: MethodOptions) -> Any:
        return self.load()(problem, type, options)


class NotApplicableError(DeclinedError):
    """The method is not meant for this plant or this type of controller."""


def decline(why: str) -> NoReturn:
    """Say that a method does not apply. `why` ends the sentence."""
    raise NotApplicableError(
        f"The method does not apply: {why}.", f"Use {option('method', 'optimal')}, which works on any linear plant."
    )


def _no_design(problem: Problem, type: str, options: MethodOptions) -> NoReturn:
    decline("the present settings are given, not designed")


# It stands for a method where the settings are those that the loop has now.
GIVEN = Method("present", _no_design)
