"""The configured servers on one event loop."""

import asyncio
import time
from functools import partial
from pathlib import Path

from windobs.common.expiry import Expiries
from windobs.publish import modbus
from windobs.publish.config import PublishConfig
from windobs.publish.feed import Feed
from windobs.publish.listener import Listener
from windobs.publish.snapshot import ServiceInfo


async def open_servers(
    config: PublishConfig,
    info: ServiceInfo,
    base_dir: Path,
    feed: Feed,
    restarts: int = 0,
    expiries: Expiries | None = None,
) -> list[Listener]:
    """Start serving `feed`. A library is imported only if its server is configured."""
    listeners: list[Listener] = []
    expiries = dict(expiries or {})
    if config.opcua:
        from windobs.publish.opcua.server import OpcUaServer

        opcua = OpcUaServer(config.opcua, info, base_dir, feed)
        await opcua.start()
        expiries |= opcua.expiries
        listeners.append(Listener("opcua", config.opcua, opcua.serve))
    if config.modbus:
        serve = partial(modbus.serve, feed, config.modbus)
        listeners.append(Listener("modbus", config.modbus, serve))
    if config.http:
        from windobs.publish.web import WebServer

        web = WebServer(feed, info, listeners, restarts, expiries)
        listeners.append(Listener("http", config.http, web.serve))
    feed.start()
    for listener in listeners:
        await listener.open()
    return listeners


async def close_servers(listeners: list[Listener], linger_s: float) -> None:
    """Free the ports at once, and give the connected clients time to fetch the last word."""
    for listener in listeners:
        listener.close()
    deadline = time.monotonic() + linger_s
    while time.monotonic() < deadline and any(listener.connections for listener in listeners):
        await asyncio.sleep(0.02)
