"""The two ways a request can fail. Each names its cause and a remedy."""

from typing import ClassVar


class LoopwrightError(Exception):
    """Base of every error that loopwright raises on purpose."""

    exit_status: ClassVar[int]

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class InputError(LoopwrightError, ValueError):
    """The input or the call is wrong."""

    exit_status = 2


class DeclinedError(LoopwrightError):
    """The input is valid, but no trustworthy answer exists."""

    exit_status = 3
