"""The help: a command's examples and its common options, with the rest under --help-all."""

import inspect
from collections import defaultdict
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from loopwright.cli.options import Panel

# In this order, after the panels that only one command has.
_SHARED_PANELS = tuple(Panel)
_ALWAYS_SHOWN = (Panel.COMMON, Panel.RESULTS)
_WIDEST_NAME = 32
_EVERYTHING = "loopwright.help_all"
_JOBS = {
    "Find the loop that needs work": ("batch", "diagnose"),
    "Test it": ("plan", "record", "identify"),
    "Tune it": ("tune", "check", "simulate", "region"),
    "Install the settings, and prove that they helped": ("export", "verify", "monitor"),
}


class RootWithHelp(TyperGroup):
    """Lists the commands by the job that they do."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_opening(self, "COMMAND [OPTIONS]", ctx, formatter)
        others = [name for name in self.commands if not any(name in names for names in _JOBS.values())]
        for job, names in (*_JOBS.items(), ("Also", others)):
            rows = [(name.ljust(9), _summary(self.commands[name])) for name in names]
            _write_panel(job, rows, formatter)
        _write_panel("Options", [_row(each) for each in self.get_params(ctx)], formatter)


class CommandWithHelp(TyperCommand):
    """Typer's own help shows Python's names for the types, and every option at once."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_EVERYTHING] = "--help-all" in args
        return super().parse_args(ctx, ["--help" if word == "--help-all" else word for word in args])

    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = [each for each in self.params if isinstance(each, TyperArgument)]
        _write_opening(self, " ".join([*map(_typed_as, arguments), "[OPTIONS]"]), ctx, formatter)
        _write_panel("Arguments", [_row(each) for each in arguments], formatter)
        panels = defaultdict(list)
        for each in self.params:
            if isinstance(each, TyperOption):
                panels[each.rich_help_panel or "Options"].append(_row(each))
        order = sorted(panels, key=lambda name: _SHARED_PANELS.index(Panel(name)) if name in Panel else -1)
        folded = [name for name in order if name in Panel and name not in _ALWAYS_SHOWN]
        for name in order:
            if name not in folded or ctx.meta.get(_EVERYTHING):
                _write_panel(name, panels[name], formatter)
        if folded and not ctx.meta.get(_EVERYTHING):
            formatter.write_paragraph()
            formatter.write_text(f"--help-all adds these: {'; '.join(folded).lower()}.")


def _summary(command: Any) -> str:
    return inspect.cleandoc(command.help).partition("\n")[0]


def _write_opening(command: Any, usage: str, ctx: Any, formatter: Any) -> None:
    """The examples are not wrapped, so that they can be copied."""
    formatter.write_usage(ctx.command_path, usage)
    formatter.write_paragraph()
    formatter.write_text(_summary(command))
    formatter.write(inspect.cleandoc(command.help).partition("\n")[2].replace("\n--------", ":") + "\n")


def _write_panel(title: str, rows: list[tuple[str, str]], formatter: Any) -> None:
    if rows:
        with formatter.section(title):
            formatter.write_dl(rows, col_max=_WIDEST_NAME)


def _typed_as(argument: TyperArgument) -> str:
    name = str(argument.metavar or argument.name).upper().strip("[]") + ("" if argument.nargs == 1 else "...")
    return name if argument.required else f"[{name}]"


def _row(parameter: Any) -> tuple[str, str]:
    if isinstance(parameter, TyperArgument):
        return _typed_as(parameter).strip("[]"), parameter.help or ""
    flags = ", ".join((*parameter.opts, *parameter.secondary_opts))
    return f"{flags} {parameter.metavar or ''}".strip(), parameter.help or ""
