"""An OPC UA device. All nodes are polled in one Read, so that they belong to one cycle."""

import asyncio
import logging
import math
import re
import time
from collections.abc import Coroutine, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from windobs.common.security import secure_client
from windobs.sources.config import OpcUaSource
from windobs.sources.device import DEFAULT_TIMEOUT_S, Device, LinkError, RefusedError, Values
from windobs.sources.opcua_poll import Poll, plain_numbers
from windobs.sources.registers import limits, to_integer

# Every failure reaches the log as a LinkError, once; asyncua would add tracebacks to each try.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)

T = TypeVar("T")

_CONNECT_TIMEOUT_S = 4.0  # Per request: a PLC needs seconds for the key exchange.
_GOODBYE_TIMEOUT_S = 0.5
_TEND_S = 0.25
# A PLC has few sessions to give, and keeps one that we lost until this has passed.
_SESSION_TIMEOUT_MS = 10_000
_MAX_MESSAGE_BYTES = 2**22

_INTEGERS = {ua.VariantType.SByte: (-128, 127), ua.VariantType.Byte: (0, 255)} | {
    ua.VariantType[name]: limits(name.lower())
    for name in ("Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64")
}
_RANGES = {kind.value: high - low + 1 for kind, (low, high) in _INTEGERS.items()}
_REALS = (ua.VariantType.Float, ua.VariantType.Double)


class OpcUaDevice(Device):
    def __init__(self, config: OpcUaSource, base_dir: Path) -> None:
        self._config, self._base_dir = config, base_dir
        self._identity = config.load_identity(base_dir)
        self.timeout_s = config.timeout_s or DEFAULT_TIMEOUT_S
        self._runner: asyncio.Runner | None = None
        self._answering = False
        self._tended_at = -math.inf
        self._namespaces: list[str] = []
        self._targets: dict[str, tuple[ua.NodeId, ua.VariantType]] = {}

    def connect(self) -> None:
        self._runner = asyncio.Runner()
        self._runner.get_loop().set_exception_handler(lambda *_: None)
        self._targets = {}
        self._run(self._connect(), 4 * _CONNECT_TIMEOUT_S)

    def read(self) -> Values:
        if time.monotonic() - self._tended_at > _TEND_S:
            self._run(_tend(), self.timeout_s)
        with self._talking():
            body = self._poll.exchange()
            results: Sequence[tuple[float, int] | str] = plain_numbers(body) or _decode(body)
        if len(results) != len(self._config.signals):
            raise LinkError(f"{len(results)} values answer {len(self._config.signals)} nodes")
        values = Values({}, {})
        for name, result in zip(self._config.signals, results, strict=True):
            if isinstance(result, str):
                values.numbers[name], values.problems[name] = math.nan, result
                continue
            values.numbers[name] = result[0]
            if name == "counter":
                self.counter_range = _RANGES.get(result[1])
        return values

    def write(self, numbers: Mapping[str, float]) -> None:
        """Write bare values in each node's own type: PLCs refuse a status or a timestamp."""
        self._targets = self._targets or self._find_targets()
        request = ua.WriteParameters()
        for name, number in numbers.items():
            node, kind = self._targets[name]
            value = to_integer(number, *_INTEGERS[kind]) if kind in _INTEGERS else float(number)
            bare = ua.DataValue(ua.Variant(value, kind), StatusCode=None)
            request.NodesToWrite.append(ua.WriteValue(node, ua.AttributeIds.Value, Value=bare))
        results = self._run(self._client.uaclient.write(request), self.timeout_s)
        for name, status in zip(numbers, results, strict=False):
            if not status.is_good():
                raise RefusedError(f"{name}: {status.name}")

    def close(self) -> None:
        if self._runner is None:
            return
        if self._answering:
            with suppress(Exception):
                self._run(self._client.disconnect(), _GOODBYE_TIMEOUT_S)
        with suppress(Exception):
            self._run(self._hang_up(), _GOODBYE_TIMEOUT_S)
        runner, self._runner, self._answering = self._runner, None, False
        runner.close()

    def _run(self, work: Coroutine[Any, Any, T], timeout_s: float) -> T:
        assert self._runner is not None
        loop = self._runner.get_loop()
        task = loop.create_task(work)
        timer = loop.call_later(timeout_s, task.cancel)
        try:
            with self._talking():
                return loop.run_until_complete(task)
        finally:
            timer.cancel()
            self._tended_at = time.monotonic()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Put the library's errors into words, and note whether a goodbye would be heard."""
        self._answering = False
        try:
            yield
        except asyncio.CancelledError:
            raise TimeoutError from None
        except ua.UaStatusCodeError as error:
            self._answering = True
            raise LinkError(f"the server says {ua.StatusCode(error.code).name}") from None
        except ua.UaError as error:
            raise LinkError(str(error)) from None
        self._answering = True

    async def _connect(self) -> None:
        config = self._config
        # Our own reads watch the link. The library's probes would stall between two of our calls.
        self._client = client = Client(
            config.endpoint, max(_CONNECT_TIMEOUT_S, self.timeout_s), watchdog_intervall=86_400
        )
        client.name = client.description = "windobs"
        client.session_timeout = _SESSION_TIMEOUT_MS
        client.max_messagesize = _MAX_MESSAGE_BYTES
        await secure_client(client, self._identity, config.user, self._base_dir)
        await client.connect()
        nodes = [point.node for point in config.signals.values()]
        written = [point.node for point in config.outputs.values()]
        if any(node.startswith("nsu=") for node in nodes + written):
            self._namespaces = await client.get_namespace_array()
        self._poll = Poll(client, self._read_request(nodes), self.timeout_s)

    async def _hang_up(self) -> None:
        self._client.disconnect_socket()
        await asyncio.sleep(0)  # The transport closes its socket in the next turn of the loop.

    def _read_request(self, nodes: list[str]) -> ua.ReadParameters:
        return ua.ReadParameters(
            MaxAge=0,
            TimestampsToReturn=ua.TimestampsToReturn.Neither,
            NodesToRead=[ua.ReadValueId(self._node_id(n), ua.AttributeIds.Value) for n in nodes],
        )

    def _node_id(self, node: str) -> ua.NodeId:
        if named := re.match(r"nsu=([^;]+);(.*)", node):
            if named[1] not in self._namespaces:
                raise LinkError(f"no namespace {named[1]!r} among {', '.join(self._namespaces)}")
            node = f"ns={self._namespaces.index(named[1])};{named[2]}"
        # The library would cut a string id at a semicolon or an equals sign.
        if text := re.fullmatch(r"(?:ns=(\d+);)?s=(.+)", node):
            return ua.NodeId(ua.String(text[2]), ua.Int16(int(text[1] or 0)))
        return ua.NodeId.from_string(node)

    def _find_targets(self) -> dict[str, tuple[ua.NodeId, ua.VariantType]]:
        """Learn each output's type from its declaration, or else from the value that it holds."""
        outputs = self._config.outputs
        nodes = [self._node_id(point.node) for point in outputs.values()]
        read = self._client.uaclient.read_attributes
        types = self._run(read(nodes, ua.AttributeIds.DataType), self.timeout_s)
        values = self._run(read(nodes, ua.AttributeIds.Value), self.timeout_s)
        numeric = {ua.NodeId(ua.Int32(kind.value)): kind for kind in (*_INTEGERS, *_REALS)}
        targets = {}
        for name, node, declared, held in zip(outputs, nodes, types, values, strict=True):
            if declared.StatusCode is not None and not declared.StatusCode.is_good():
                raise RefusedError(f"{name}: {declared.StatusCode.name}")
            kind = numeric.get(_variant(declared).Value, _variant(held).VariantType)
            if kind not in numeric.values():
                raise RefusedError(f"{name}: the node holds {kind.name}, not a number")
            targets[name] = node, kind
        return targets


def _variant(result: ua.DataValue) -> ua.Variant:
    return ua.Variant() if result.Value is None else result.Value


async def _tend() -> None:
    """Give the library's own tasks a few turns: one of them renews the secure channel."""
    for _ in range(4):
        await asyncio.sleep(0)


def _decode(body: bytes) -> list[tuple[float, int] | str]:
    """Decode any answer to a Read. In place of an unusable value stands the reason."""
    buffer = Buffer(body)
    kind = nodeid_from_binary(buffer)
    struct_from_binary(ua.ResponseHeader, buffer).ServiceResult.check()
    if kind != ua.ReadResponse().TypeId:
        raise LinkError("a reply is not the answer to a read")
    return [_number(result) for result in struct_from_binary(ua.ReadResponse, Buffer(body)).Results]


def _number(result: ua.DataValue) -> tuple[float, int] | str:
    if result.StatusCode is not None and not result.StatusCode.is_good():
        return result.StatusCode.name  # Uncertain is not good enough either.
    variant = _variant(result)
    if variant.is_array or variant.VariantType not in (*_INTEGERS, *_REALS):
        kind = "an array" if variant.is_array else variant.VariantType.name
        return f"the node holds {kind}, not a number"
    return variant.Value, variant.VariantType.value
