"""HTML pages from templates. Every value is escaped, and no page needs a network."""

from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from loopwright.core.progress import announce
from loopwright.core.text import printable


def plotly_script() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


@cache
def _environment() -> Any:
    from jinja2 import Environment, PackageLoader

    from loopwright.report.packing import packed

    environment = Environment(
        loader=PackageLoader("loopwright.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["packed"] = packed
    environment.globals["version"] = version("loopwright")
    return environment


def render(template: str, script: str | None = None, /, **content: Any) -> str:
    """Plotly is put into the page, unless `script` names a copy that many pages share, or is empty for none.

    Pages that share a copy also have their figures packed.
    """
    announce("Writing the report")
    plotly = plotly_script() if script is None else ""
    return str(_environment().get_template(template).render(plotly=plotly, script=script, **content))
