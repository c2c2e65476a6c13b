"""The HTTP server: its guards, its routes, and jobs that report progress and can be stopped."""

import asyncio
import ipaddress
import logging
import mimetypes
import socket
import threading
import webbrowser
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import ValidationError

from loopwright.core.documents import plain
from loopwright.core.errors import DeclinedError, InputError, LoopwrightError
from loopwright.core.progress import Deadline, StoppedError, listening, stoppable
from loopwright.core.text import printable
from loopwright.examples import EXAMPLES, example_text
from loopwright.identification.model_fit import STATIC_CURVE
from loopwright.identification.models.forms import STRUCTURES
from loopwright.plants.errors import ModelFileError
from loopwright.report.rendering import plotly_script
from loopwright.tuning.methods.catalogue import METHODS, users_of
from loopwright.tuning.options import LOOP_KINDS
from loopwright.vendors.catalogue import VENDORS
from loopwright.wording.audience import Mention, noting_controls, option, speaking_to
from loopwright.workbench import (
    benefit,
    commissioning_views,
    diagnosing,
    files,
    loop_views,
    process_views,
    site_views,
    tuning_views,
)
from loopwright.workbench.faceplates import faceplates
from loopwright.workbench.remarks import offers_in
from loopwright.workbench.requests import Job
from loopwright.workbench.store import Store
from loopwright.workbench.warming import warm_up
from loopwright.workbench.workspace import USUAL_FOLDER, WorkFolder

LARGEST_UPLOAD = 200_000_000
LARGEST_REQUEST = 8_000_000
LONGEST_JOB = 120.0
_MOST_JOBS = 16
_STATIC = Path(__file__).parent / "static"
# Windows's registry may call a script plain text, and a browser then refuses to run it.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_VIEWS: dict[str, Callable[[Store, Job], dict[str, Any]]] = {
    "trend": process_views.trend,
    "model": process_views.model,
    "diagnosis": diagnosing.diagnosis,
    "diagnosis-report": diagnosing.diagnosis_report,
    "design": tuning_views.design,
    "overlays": tuning_views.overlays,
    "region": tuning_views.region,
    "file": files.file,
    "reopened": files.reopened,
    "project": files.opened_project,
    "trade-off": benefit.trade_off,
    "plan": commissioning_views.plan,
    "plan-sheet": commissioning_views.plan_sheet,
    "enough": commissioning_views.enough,
    "verify": commissioning_views.verify,
    "verification-report": commissioning_views.verification_report,
    "home": site_views.home,
    "contents": site_views.contents,
    "site": site_views.site,
    "add-export": site_views.add_export,
    "copy-site": site_views.copy_site,
    "example-site": site_views.example,
    "loop": loop_views.opened_loop,
    "keep": loop_views.keep,
    "keep-settings": loop_views.keep_settings,
    "kept-file": loop_views.kept_file,
    "remove-loop": loop_views.remove_loop,
}
# These may take so many times as long as the others.
_LONG_JOBS = {"add-export": 15}


@dataclass
class _Running:
    deadline: Deadline
    stage: str = "Working"
    done: float | None = None
    timed_out: bool = False
    mentions: list[Mention] = field(default_factory=list)

    def hear(self, stage: str, done: float | None) -> None:
        self.stage, self.done = stage, done


def _fault(status: int, cause: str, remedy: str, line: int | None = None, offers: object = ()) -> JSONResponse:
    error = {"cause": printable(cause), "remedy": printable(remedy), "line": line, "offers": offers}
    return JSONResponse({"error": error}, status)


def _timed_out(longest: float) -> Response:
    cause = f"The job was cancelled, or took over {longest:g} s."
    return _fault(408, cause, "The first run is slow, so try again. For long work, use the command line.")


async def _body(request: Request, largest: int) -> bytes:
    too_large = InputError(
        f"That is more than the workbench's limit of {largest // 1_000_000} MB.",
        "Use the command line, or export less.",
    )
    declared = request.headers.get("content-length", "0")
    if not declared.isdecimal() or int(declared) > largest:
        raise too_large
    content = bytearray()
    async for piece in request.stream():
        content += piece
        if len(content) > largest:
            raise too_large
    return bytes(content)


def _started(view: Callable[[], dict[str, Any]], running: _Running) -> Future[dict[str, Any]]:
    """On a thread that does not keep the program alive."""
    future: Future[dict[str, Any]] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            with (
                listening(running.hear),
                stoppable(running.deadline),
                speaking_to("page"),
                noting_controls(running.mentions),
            ):
                future.set_result(plain(view()))
        except StoppedError:
            future.set_exception(TimeoutError())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


class _Jobs:
    """The jobs that are running, by their tickets."""

    def __init__(self, store: Store, longest: float) -> None:
        self._store, self._longest = store, longest
        self._running: dict[str, _Running] = {}

    async def run(self, kind: str, request: Request) -> Response:
        try:
            job = Job.model_validate_json(await _body(request, LARGEST_REQUEST))
        except ValidationError as error:
            first = error.errors()[0]
            return _fault(400, f"{'.'.join(map(str, first['loc']))}: {first['msg']}.", "Correct that entry.")
        longest = self._longest * _LONG_JOBS.get(kind, 1)
        # A browser sends a request again after a time-out, while the job may still be coming to a stop.
        if job.ticket in self._running and self._running[job.ticket].timed_out:
            return _timed_out(longest)
        if kind not in _VIEWS or len(self._running) >= _MOST_JOBS or job.ticket in self._running:
            return _fault(429 if kind in _VIEWS else 404, "The workbench is busy, or has no such job.", "Try again.")
        running = self._running[job.ticket] = _Running(Deadline(longest))
        future = _started(lambda: _VIEWS[kind](self._store, job), running)
        future.add_done_callback(lambda _: self._running.pop(job.ticket, None))
        try:
            return JSONResponse(await asyncio.wait_for(asyncio.wrap_future(future), longest))
        except TimeoutError:
            running.timed_out = True
            return _timed_out(longest)
        except LoopwrightError as error:
            line = error.line if isinstance(error, ModelFileError) else None
            status = 422 if isinstance(error, DeclinedError) else 400
            return _fault(status, error.cause, error.remedy, line, offers_in(error, running.mentions))
        except Exception as error:
            logging.getLogger(__name__).exception("A job failed")
            return _fault(500, f"loopwright failed on this ({type(error).__name__}).", "The terminal has the details.")

    async def progress(self, ticket: str) -> dict[str, Any]:
        running = self._running.get(ticket, _Running(Deadline(0)))
        return {"stage": printable(running.stage), "done": running.done}

    async def cancel(self, ticket: str) -> None:
        if running := self._running.get(ticket):
            running.deadline.expire()


async def _page() -> Response:
    return FileResponse(_STATIC / "index.html")


async def _plotly() -> Response:
    # It is large, and a browser that keeps it also keeps it compiled.
    return Response(plotly_script(), media_type="text/javascript", headers={"Cache-Control": "max-age=86400"})


async def _choices() -> dict[str, Any]:
    return {
        "examples": [{"name": name, "about": about, "text": example_text(name)} for name, about in EXAMPLES.items()],
        "vendors": [[name, vendor.title] for name, vendor in VENDORS.items()],
        "structures": [
            *([name, structure.description] for name, structure in STRUCTURES.items()),
            [STATIC_CURVE, "static curve followed by lags"],
        ],
        "loops": LOOP_KINDS,
        "methods": [[method.name, method.for_nonlinear] for method in METHODS if not method.measures],
        "take_lambda": users_of("tau_cl"),
        "rules": [method.name for method in METHODS if method.rule],
        "faceplates": faceplates(),
    }


def make_app(hosts: set[str], longest_job: float = LONGEST_JOB, workspace: WorkFolder | None = None) -> FastAPI:
    """`hosts` are the values of the Host header that are this server. Without a workspace, no work is kept."""
    app, store = FastAPI(openapi_url=None), Store(workspace)
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)

    @app.middleware("http")
    async def guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        # Another site could otherwise reach this server through the browser, directly or by rebinding its own name.
        host = request.headers.get("host", "").lower()
        if host not in hosts or request.headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            return _fault(403, "The request comes from another site.", "Open the address that the command printed.")
        response = await proceed(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    @app.exception_handler(LoopwrightError)
    async def refuse(request: Request, error: LoopwrightError) -> Response:
        return _fault(413, error.cause, error.remedy)

    app.get("/")(_page)
    app.get("/plotly.js")(_plotly)
    app.get("/api/choices")(_choices)

    @app.post("/api/uploads")
    async def upload(request: Request, name: str = "log") -> dict[str, str]:
        return {"upload": store.add(name[:200], await _body(request, LARGEST_UPLOAD))}

    jobs = _Jobs(store, longest_job)
    app.post("/api/jobs/{kind}")(jobs.run)
    app.get("/api/progress/{ticket}")(jobs.progress)
    app.post("/api/cancel/{ticket}")(jobs.cancel)
    app.mount("/static", StaticFiles(directory=_STATIC))
    return app


def listen(host: str, port: int) -> tuple[socket.socket, set[str]]:
    """The socket, and the Host headers that name it."""
    try:
        address = ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
        if address.is_unspecified:
            raise ValueError("it names no one interface")
        listener = socket.create_server(
            (str(address), port), family=socket.AF_INET6 if address.version == 6 else socket.AF_INET
        )
    except (OSError, OverflowError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot listen on {host}, port {port}: {reason}.", f"Give another {option('port')}; 0 picks a free one."
        ) from None
    names = [f"[{address}]" if address.version == 6 else str(address), *["localhost"] * address.is_loopback]
    port = listener.getsockname()[1]
    return listener, {f"{name}:{port}".removesuffix(":80") for name in names}


def serve(host: str, port: int, folder: Path | None = None, *, open_browser: bool) -> None:
    workspace = WorkFolder(folder or Path.home() / USUAL_FOLDER)
    listener, hosts = listen(host, port)
    address = f"http://{min(hosts)}/"
    print(f"The workbench is at {address}  (Ctrl+C stops it)", flush=True)
    print(f"Your work is kept in {printable(workspace.root)}", flush=True)
    if len(hosts) == 1:
        print("Warning: anyone who can reach that address can use it and see that work, with no password.", flush=True)
    _started(warm_up, _Running(Deadline(LONGEST_JOB)))
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    app = make_app(hosts, workspace=workspace)
    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1)).run([listener])
