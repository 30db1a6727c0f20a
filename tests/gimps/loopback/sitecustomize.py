"""On the PYTHONPATH of AutoPrimeNet, this sends its every request to the stand-in, and forbids any other address."""

import importlib.util
import os
import sys
import urllib.parse
from typing import Any

STAND_IN: str = os.environ["PRIMENET_STAND_IN"]


def allow_only_the_stand_in(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("socket.connect", "socket.sendto"):
        address: Any = arguments[1]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        address = arguments
    else:
        return
    if ":".join(map(str, address[:2])) != STAND_IN:
        raise PermissionError(f"{address} is not the stand-in")


sys.addaudithook(allow_only_the_stand_in)

if importlib.util.find_spec("requests"):
    adapter: Any = importlib.import_module("requests.adapters").HTTPAdapter
    send: Any = adapter.send

    def send_to_the_stand_in(self: Any, request: Any, **named: Any) -> Any:
        request.url = urllib.parse.urlsplit(request.url)._replace(scheme="http", netloc=STAND_IN).geturl()
        return send(self, request, **{**named, "proxies": {}})

    adapter.send = send_to_the_stand_in
