"""Binds the address and runs the server until it is told to stop."""

import gc
import importlib
import ipaddress
import signal
import socket
import sys
from functools import partial
from typing import Any, cast

import uvicorn
from pydantic import ValidationError

from .. import InputError
from ._app import create_app
from ._log import log, writing
from ._settings import Settings
from .connection._protocol import Protocol

# After each launch a short request needs the interpreter back, which a long one may hold.
_SWITCH_SECONDS = 0.001


def _settings(given: dict[str, Any]) -> Settings:
    try:
        return Settings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"PRIMETONE_{str(fault['loc'][0]).upper()}: {fault['msg']}") from None


def _listen(settings: Settings) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(
            settings.host, settings.port, type=socket.SOCK_STREAM
        )[0]
        if not (
            ipaddress.ip_address(address[0]).is_loopback
            or settings.keys
            or settings.allow_anonymous
        ):
            raise InputError(
                f"{settings.host} can be reached from other machines; set PRIMETONE_API_KEYS, or "
                "waive keys with --allow-anonymous"
            )
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot listen on {settings.host}, port {settings.port}: {error}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(**given: Any) -> None:
    settings = _settings(given)
    with writing(), _listen(settings) as listener:
        app = create_app(settings)
        for name in ("scipy.fft", "pandas"):  # so that no request waits for these
            importlib.import_module(name)
        config = uvicorn.Config(
            app,
            http=cast(Any, partial(Protocol, settings)),
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=75,
            ws_max_size=settings.largest_message,
            ws_max_queue=1,
            ws_per_message_deflate=False,
            ws_ping_timeout=None,  # under back-pressure a pong waits behind the samples
        )
        sys.setswitchinterval(_SWITCH_SECONDS)
        server = uvicorn.Server(config)
        gc.freeze()  # walking all that has been imported would stall every request
        # uvicorn raises a signal again once it has finished what it accepted: a clean exit.
        for name in {"SIGINT", "SIGTERM", "SIGBREAK"} & vars(signal).keys():  # the last on Windows
            signal.signal(getattr(signal, name), server.handle_exit)
        host, port = listener.getsockname()[:2]
        log("listening", url=f"http://{f'[{host}]' if ':' in host else host}:{port}")
        server.run([listener])
        log("stopped")
