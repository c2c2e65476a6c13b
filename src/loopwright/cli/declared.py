"""Flags for the options that the library declares, and the library's keywords from those flags."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

from loopwright.cli.options import Panel, option
from loopwright.cli.syntax import READERS
from loopwright.tuning.declaration import Option
from loopwright.tuning.keywords import meaning_of
from loopwright.tuning.methods.catalogue import users_of
from loopwright.wording.audience import flag_of


@dataclass(frozen=True)
class Declared:
    """The declared options that were given, as they were typed."""

    declarations: Mapping[str, Option]
    typed: Mapping[str, Any]

    def keywords(self) -> dict[str, Any]:
        """The same options as the library takes them."""
        return {
            keyword: READERS[self.declarations[keyword].syntax].read(flag_of(keyword), value)
            for keyword, value in self.typed.items()
        }

    @property
    def files(self) -> dict[str, str]:
        """The values that may name an input file."""
        syntaxes = ("controller file", "method or design file")
        return {name: str(value) for name, value in self.typed.items() if self.declarations[name].syntax in syntaxes}


def with_flags(command: Callable[..., None], declarations: Mapping[str, Option]) -> Callable[..., None]:
    """The command with a flag for each option in the place of its parameter `declared`, which receives them all."""
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name == "declared":
            parameters += [_flag(keyword, declaration) for keyword, declaration in declarations.items()]
        else:
            parameters.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @wraps(command)
    def run(**given: Any) -> None:
        values = {keyword: given.pop(keyword) for keyword in declarations}
        typed = {keyword: value for keyword, value in values.items() if value is not None and value != []}
        command(**given, declared=Declared(declarations, typed))

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _flag(keyword: str, declaration: Option) -> inspect.Parameter:
    reader, help = READERS[declaration.syntax], meaning_of(keyword, declaration)
    if reader.repeatable:
        help += " Repeatable."
    flag = option(flag_of(keyword), declaration.placeholder, help, _panel(keyword, declaration))
    annotation = Annotated[reader.type, flag]  # type: ignore[name-defined]
    return inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _panel(keyword: str, declaration: Option) -> str:
    if declaration.common:
        return Panel.COMMON
    if users_of(keyword):
        return Panel.METHODS
    return Panel.LOOP if declaration.applies_to_checks else Panel.DESIGN
