"""Many OPC UA subscribers in one process, to load the service."""

import asyncio
from functools import partial

from asyncua import ua

from windobs_hil.rig.chain import PUBLISHING_INTERVAL_S
from windobs_hil.rig.opcua_subscriber import subscription
from windobs_hil.rig.service import LOOPBACK
from windobs_hil.rig.subscriber import Background


class Crowd(Background):
    """Each member has a connection of its own, and monitors the wind speed at every step."""

    def __init__(self, port: int, size: int) -> None:
        self._port = port
        self.values = [0] * size  # How many each member has received.

    async def work(self) -> None:
        await asyncio.gather(*map(self._listen, range(len(self.values))))

    async def _listen(self, member: int) -> None:
        count = partial(self._count, member)
        async with subscription(LOOPBACK, self._port, PUBLISHING_INTERVAL_S, ["WindSpeed"], count):
            await asyncio.Event().wait()

    def _count(self, member: int, message: ua.PublishResult) -> None:
        for data in message.NotificationMessage.NotificationData or ():
            self.values[member] += len(getattr(data, "MonitoredItems", ()))
