"""The command that logs from an OPC UA server."""

from __future__ import annotations

import os
import sys
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from loopwright.cli import output
from loopwright.cli.options import option
from loopwright.core.checks import require_extra, require_positive
from loopwright.core.errors import InputError
from loopwright.core.text import printable, quoted

if TYPE_CHECKING:
    from loopwright.opc.connection import ServerAccess

_PASSWORD, _KEY_PASSWORD = "LOOPWRIGHT_OPC_PASSWORD", "LOOPWRIGHT_OPC_KEY_PASSWORD"


def record(
    url: Annotated[str, typer.Argument(metavar="URL", help="opc.tcp://HOST:4840", show_default=False)],
    pv: Annotated[str | None, option("--pv", "TAG", "The measurement: a node id, or a path's end.", "Tags")] = None,
    op: Annotated[str | None, option("--op", "TAG", "The controller's output.", "Tags")] = None,
    sp: Annotated[str | None, option("--sp", "TAG", "The set point.", "Tags")] = None,
    mode: Annotated[str | None, option("--mode", "TAG", "The controller's mode.", "Tags")] = None,
    node: Annotated[list[str] | None, option("--node", "TAG", "Any tag, by its own name. Repeatable.", "Tags")] = None,
    browse: Annotated[bool, option("--browse", "", "List the server's tags, and record nothing.", "Tags")] = False,
    match: Annotated[str | None, option("--match", "TEXT", "List only the tags with this text.", "Tags")] = None,
    file: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE.csv", help="Default: named by the time.", rich_help_panel="Log"),
    ] = None,
    interval: Annotated[float, option("--interval", "SECONDS", "Between readings. Default: 1.", "Log")] = 1.0,
    duration: Annotated[float | None, option("--duration", "SECONDS", "Default: until Ctrl+C.", "Log")] = None,
    start: Annotated[str | None, option("--start", "TIME", "Read the server's history from here.", "Log")] = None,
    end: Annotated[str | None, option("--end", "TIME", "And up to here. Default: now.", "Log")] = None,
    user: Annotated[
        str | None, option("--user", "NAME", f"The password is asked for, or read from {_PASSWORD}.", "Access")
    ] = None,
    certificate: Annotated[Path | None, option("--certificate", "FILE", "Encrypt, with this one.", "Access")] = None,
    private_key: Annotated[Path | None, option("--private-key", "FILE", "Its key.", "Access")] = None,
    server_certificate: Annotated[
        Path | None, option("--server-certificate", "FILE", "Accept only the server that has this one.", "Access")
    ] = None,
) -> None:
    """Log tags from an OPC UA server, live or from its history. Nothing is written to the server."""
    require_extra("opc", "asyncua")
    from loopwright.opc.connection import ServerAccess

    secrets = {"password": _password(user), "key_password": os.environ.get(_KEY_PASSWORD)}
    keys = {"certificate": certificate, "private_key": private_key, "server_certificate": server_certificate}
    access = ServerAccess(url, user, **secrets, **keys)  # type: ignore[arg-type]
    if user and not certificate:
        _tell("Warning: without --certificate the connection is not encrypted, and the password may not be either.")
    if certificate and not server_certificate:
        _tell("Warning: without --server-certificate, any server that answers at this address is accepted.")
    if browse or match:
        _list_tags(access, match or "")
        return
    roles = {role: tag for role, tag in (("PV", pv), ("OP", op), ("SP", sp), ("Mode", mode)) if tag}
    if not (roles or node):
        raise InputError("No tag is named.", "Give --pv and --op, or --node. --browse lists the server's tags.")
    path = file or Path(f"record-{datetime.now():%Y%m%d-%H%M%S}.csv")
    _record(access, roles, node or [], path, _Timing.of(interval, duration, start, end))


@dataclass(frozen=True)
class _Timing:
    interval: float
    duration: float | None
    start: datetime | None = None
    end: datetime | None = None

    @classmethod
    def of(cls, interval: float, duration: float | None, start: str | None, end: str | None) -> _Timing:
        require_positive("--interval", interval)
        require_positive("--duration", duration)
        if (end and not start) or (start and duration):
            raise InputError("--end needs --start, and --duration is for a live recording.", "Correct that.")
        if not start:
            return cls(interval, duration)
        first, last = _moment(start), _moment(end) if end else None
        if last and first >= last:
            raise InputError("--start is not before the end.", "Check the times. Without a zone they are local.")
        return cls(interval, None, first, last)


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text).astimezone(UTC)
    except ValueError, OverflowError, OSError:
        raise InputError(f"{quoted(text)} is not a time.", 'Write it as "2025-03-05 14:30", in local time.') from None


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _password(user: str | None) -> str | None:
    if not user or _PASSWORD in os.environ:
        return os.environ.get(_PASSWORD)
    if not sys.stdin.isatty():
        raise InputError("There is no terminal to ask for the password in.", f"Put it in the variable {_PASSWORD}.")
    from getpass import getpass

    return getpass(f"Password for {printable(user)}: ")


def _list_tags(access: ServerAccess, match: str) -> None:
    import asyncio

    from loopwright.opc.listing import list_tags

    with output.progress():
        tags = [(tag.name, tag.node.to_string()) for tag in asyncio.run(list_tags(access))]
    shown = [(name, node) for name, node in tags if match.casefold() in f"{name} {node}".casefold()]
    for name, node in shown:
        print(printable(f"{name:48} {node}"))
    _tell(f"{len(shown):,} of {len(tags):,} tags.")


def _record(access: ServerAccess, roles: dict[str, str], others: list[str], path: Path, timing: _Timing) -> None:
    import asyncio

    from loopwright.commissioning.watching import verdict_on, watching
    from loopwright.opc.history import record_history
    from loopwright.opc.live import record_live
    from loopwright.opc.log_file import LogFile
    from loopwright.opc.tags import Wanted

    output.check_destination("--output", path, (".csv",), [])
    if path.exists():
        raise InputError(f"{quoted(path)} exists, and a recording is never written over.", "Give another --output.")
    file, wanted = LogFile(path, _tell), Wanted(roles, others)
    is_a_test = {"PV", "OP"} <= roles.keys() and not timing.start
    try:
        with output.progress(), closing(file), watching(path, _tell) if is_a_test else nullcontext():
            if timing.start:
                asyncio.run(record_history(access, wanted, file, timing.start, timing.end))
            else:
                asyncio.run(record_live(access, wanted, file, timing.interval, timing.duration))
    except KeyboardInterrupt:
        if not file.rows:
            raise
        _tell("Stopped.")
    print(f"Wrote {file.rows:,} values to {printable(path)}", flush=True)
    if is_a_test:
        with suppress(KeyboardInterrupt), output.progress():
            _tell(verdict_on(path))
