"""The PLC as an OPC UA server, without security. Its tags are in the folder Objects/Turbine."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import asyncua
from asyncua import ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.server.binary_server_asyncio import BinaryServer

from windobs.publish.opcua.standard_nodes import LeanServer
from windobs_hil.plc.replay import Reading
from windobs_hil.plc.tags import COUNTER, Tag
from windobs_hil.plc.wire import Server

NAMESPACE = "urn:windobs:plc"
_INDEX = 2
_TYPES = {
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "float32": ua.VariantType.Float,
}
_IDLE_S = 0.05
_ACCEPT_S = 0.002  # For a connection that was just being accepted.


class OpcUaServer(Server):
    _shown: Reading | None = None
    _open = False

    async def start(self) -> None:
        # Its complaints are about the missing security and the very faults that we act out.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._server = server = asyncua.Server(LeanServer())
        await server.init()
        server.set_server_name("windobs simulated PLC")
        server.set_endpoint(self._endpoint)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        await server.register_namespace(NAMESPACE)
        await self._add_nodes()
        server.subscribe_server_callback(CallbackType.PreRead, self._before_read)
        server.subscribe_server_callback(CallbackType.PreWrite, self._before_write)
        server.subscribe_server_callback(CallbackType.PostWrite, self._after_write)
        try:
            await server.start()
        except OSError as error:
            raise self.cannot_listen(error) from None
        self.port, self._open = self._listener.port, True
        self._ticker = asyncio.create_task(self._feed_subscriptions())

    async def open_link(self) -> None:
        try:
            await self._listener.start()
        except OSError as error:
            raise self.cannot_listen(error) from None
        self._open = True

    async def close_link(self) -> None:
        if self._open:
            self._open = False
            # asyncua drops its clients first, and then waits for ever on any that came back.
            assert self._listener._server is not None
            self._listener._server.close()
            await asyncio.sleep(_ACCEPT_S)
            await self._listener.stop()

    async def stop(self) -> None:
        self._ticker.cancel()
        with suppress(asyncio.CancelledError):
            await self._ticker
        await self.close_link()
        await self._server.iserver.stop()

    def address_keys(self) -> dict[str, Any]:
        return {"endpoint": self._endpoint, "security": "none"}

    def tag_keys(self, tag: Tag) -> dict[str, Any]:
        return {"node": _node_id(tag).to_string()}

    @property
    def _endpoint(self) -> str:
        host = self.wire.host
        return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{self.port}"

    @property
    def _listener(self) -> BinaryServer:
        assert self._server.bserver is not None
        return self._server.bserver

    async def _add_nodes(self) -> None:
        objects = self._server.nodes.objects
        folder = await objects.add_folder(_node("Turbine"), f"{_INDEX}:Turbine")
        self._inputs = {_node_id(tag): tag for tag in (COUNTER, *self.program.tags)}
        self._outputs = {_node_id(tag): tag for tag in self.program.outputs}
        for node_id, tag in (self._inputs | self._outputs).items():
            value = _variant(tag, self.written.get(tag.name, 0))
            node = await folder.add_variable(node_id, f"{_INDEX}:{tag.browse_name}", value)
            await node.set_writable(node_id in self._outputs)
        await self._show(self.replay.current())

    async def _before_read(self, event: ServerItemCallback, _: object) -> None:
        """Bring the nodes up to date. asyncua then reads them all without yielding."""
        if not event.is_external:
            return
        if any(
            item.NodeId in self._inputs and item.AttributeId == ua.AttributeIds.Value
            for item in event.request_params.NodesToRead
        ):
            while (reading := await self.replay.read()) is None:
                await self._hold()
            await self._show(reading)
        else:
            await self._before_write(event, _)

    async def _before_write(self, event: ServerItemCallback, _: object) -> None:
        while event.is_external and not await self.replay.answers():
            await self._hold()

    async def _hold(self) -> None:
        """Keep a request waiting: OPC UA answers in order, so silence delays all that follows."""
        await asyncio.sleep(self.replay.cycle_s)

    def _after_write(self, event: ServerItemCallback, _: object) -> None:
        items = zip(event.request_params.NodesToWrite, event.response_params, strict=True)
        for item, status in items:
            if event.is_external and status.is_good() and item.NodeId in self._outputs:
                value = item.Value.Value.Value
                self.written[self._outputs[item.NodeId].name] = math.nan if value is None else value
        self.writes += event.is_external

    async def _show(self, reading: Reading) -> None:
        if reading == self._shown:
            return
        self._shown = reading
        now: Any = datetime.now(UTC)
        numbers = (reading.counter, *self.program.raw[reading.row].tolist())
        for (node_id, tag), number in zip(self._inputs.items(), numbers, strict=True):
            code = ua.StatusCodes.BadSensorFailure if math.isnan(number) else ua.StatusCodes.Good
            value = ua.DataValue(
                _variant(tag, number), ua.StatusCode(ua.UInt32(code)), SourceTimestamp=now
            )
            await self._server.write_attribute_value(node_id, value)

    async def _feed_subscriptions(self) -> None:
        """While any client subscribes, update the nodes at each deadline."""
        replay = self.replay
        while True:
            wait = _IDLE_S
            if self._server.iserver.subscription_service.subscriptions:
                reading = replay.current()
                if await replay.answers():
                    await self._show(reading)
                due = replay.started_at + (replay.cycle + 1) * replay.cycle_s - time.monotonic()
                wait = due if 0 < due <= replay.cycle_s else replay.cycle_s
            await asyncio.sleep(wait)


def _node(name: str) -> ua.NodeId:
    return ua.NodeId.from_string(f"ns={_INDEX};s={name}")


def _node_id(tag: Tag) -> ua.NodeId:
    return _node(tag.browse_name)


def _variant(tag: Tag, number: float) -> ua.Variant:
    return ua.Variant(float(number) if tag.type == "float32" else int(number), _TYPES[tag.type])
