"""Results that draw themselves in a notebook."""

from importlib import import_module


class PlottedInNotebooks:
    """As the value of a notebook's cell, this shows its summary and its chief plots."""

    def _ipython_display_(self) -> None:
        # Plots are a layer above the results, and are loaded only when one is shown.
        import_module("loopwright.report.notebook").show(self)
