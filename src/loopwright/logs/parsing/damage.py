"""Failures of the libraries that open binary files, as errors that the user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager

from loopwright.core.errors import InputError
from loopwright.core.text import quoted


@contextmanager
def damage_explained(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged file surfaces as errors of every type.
        raise InputError(
            f"The {kind} file cannot be read ({quoted(error)}): it is damaged or incomplete.",
            "Copy or save it again, or export the log as CSV.",
        ) from None


def missing_extra(kind: str, package: str, extra: str, otherwise: str) -> InputError:
    return InputError(
        f"Reading {kind} needs the package {package}, which is not installed.",
        f'Install it with: pip install "loopwright[{extra}]". Or {otherwise}.',
    )
