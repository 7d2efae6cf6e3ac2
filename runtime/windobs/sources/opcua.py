"""An OPC UA device. Its nodes are polled in one Read if it allows, so they are of one cycle."""

import asyncio
import math
import time
from collections.abc import Coroutine, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from windobs.signals import SIGNALS
from windobs.sources.config import VALID, OpcUaSource
from windobs.sources.device import (
    DEFAULT_TIMEOUT_S,
    NAME_LOOKUP_S,
    Device,
    LinkError,
    RefusedError,
    Values,
)
from windobs.sources.opcua_poll import Poll, plain_numbers
from windobs.sources.registers import limits, to_integer
from windobs.sources.session import (
    REQUEST_TIMEOUT_S,
    CertificateRefusedError,
    LoginRefusedError,
    Session,
    batches,
    explain,
    variant,
)
from windobs.sources.structures import (
    BOOLEAN,
    NUMBERS,
    STRUCTURE,
    Item,
    Layout,
    Type,
    pick,
    read_type,
    unpack,
)

T = TypeVar("T")

_GOODBYE_TIMEOUT_S = 0.5
_BACKGROUND_EVERY_S = 0.25
# After a refusal: the first pause, its growth, and the longest. Servers lock an account after a
# few wrong passwords in some minutes, while an operator may accept a certificate at any moment.
_PASSWORD_BACK_OFF, _OTHER_BACK_OFF = (5.0, 4, 900.0), (1.0, 2, 15.0)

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
        self._ran_at = -math.inf
        self._targets: dict[str, tuple[ua.NodeId, ua.VariantType]] = {}
        self._back_off = _BackOff()
        reads = config.reads
        # Each node once, and the counter's first, so that no value is older than it.
        self._nodes = list({reads[n].node: None for n in sorted(reads, key="counter".__ne__)})
        self._picks = [
            (name, self._nodes.index(point.node), point.path, _may_be_boolean(name))
            for name, point in reads.items()
        ]
        self._layouts: dict[int, Layout | str] = {}  # By node; or why there is none.

    def connect(self) -> None:
        user = self._config.user
        secret = user and user.name and user.read_password(self._base_dir)
        with self._back_off.attempt(secret):
            self._runner = asyncio.Runner()
            self._runner.get_loop().set_exception_handler(lambda *_: None)
            self._targets = {}
            self._run(self._connect(), 4 * REQUEST_TIMEOUT_S)

    def read(self) -> Values:
        if time.monotonic() - self._ran_at > _BACKGROUND_EVERY_S:
            self._run(_run_background_tasks(), self.timeout_s)
        items = self._poll()
        for index, layout in self._layouts.items():
            items[index] = _unpacked(items[index], layout)
        numbers, problems = {}, {}
        for name, index, path, may_be_boolean in self._picks:
            try:
                if isinstance(item := items[index], str):
                    raise ValueError(item)
                value, kind = pick(item, path) if path else item
                if type(value) is list or not (
                    kind in NUMBERS or (kind == BOOLEAN and may_be_boolean)
                ):
                    raise ValueError(_not_a_number(value, kind))
            except ValueError as error:
                numbers[name], problems[name] = math.nan, str(error)
                continue
            numbers[name] = value
            if name == "counter":
                self.counter_range = _RANGES.get(kind)
        return numbers, problems

    def write(self, numbers: Mapping[str, float]) -> None:
        """Write bare values in each node's own type: PLCs refuse a status or a timestamp."""
        self._targets = self._targets or self._find_targets()
        for names in batches(list(numbers), self._client.max_write):
            request = ua.WriteParameters()
            for name in names:
                (node, kind), number = self._targets[name], numbers[name]
                value = to_integer(number, *_INTEGERS[kind]) if kind in _INTEGERS else float(number)
                bare = ua.DataValue(ua.Variant(value, kind), StatusCode=None)
                request.NodesToWrite.append(ua.WriteValue(node, ua.AttributeIds.Value, Value=bare))
            results = self._run(self._client.uaclient.write(request), self.timeout_s)
            for name, status in zip(names, results, strict=False):
                if not status.is_good():
                    raise RefusedError(f"{name}: {status.name}")

    def notes(self) -> list[str]:
        if self._runner is None or len(self._polls) < 2:
            return []
        most = self._client.max_read
        return [f"it allows {most} nodes in a read, so the values may be of different cycles"]

    def close(self) -> None:
        if self._runner is None:
            return
        if self._answering:
            with suppress(Exception):
                self._run(self._client.disconnect(), _GOODBYE_TIMEOUT_S)
        with suppress(Exception):
            self._run(self._hang_up(), _GOODBYE_TIMEOUT_S)
        runner, self._runner, self._answering = self._runner, None, False
        self.begin_wait(NAME_LOOKUP_S)  # The runner waits for a lookup that it has started.
        runner.close()

    def _poll(self) -> list[Item | str]:
        """Return each node's value, or the reason why it has none."""
        items: list[Item | str] = []
        self._answering = False
        try:
            for poll in self._polls:
                body = poll.exchange(self.begin_wait(self.timeout_s))
                items += plain_numbers(body) or _decode(body)
        except ua.UaError as error:
            raise self._failure(error) from None
        self._answering = True
        if len(items) != len(self._nodes):
            raise LinkError(f"{len(items)} values answer {len(self._nodes)} nodes")
        return items

    def _run(self, work: Coroutine[Any, Any, T], timeout_s: float) -> T:
        assert self._runner is not None
        loop = self._runner.get_loop()
        task = loop.create_task(work)
        timer = loop.call_later(timeout_s, task.cancel)
        self.begin_wait(timeout_s)
        self._answering = False
        try:
            result = loop.run_until_complete(task)
        except asyncio.CancelledError:
            raise TimeoutError from None
        except ua.UaError as error:
            raise self._failure(error) from None
        finally:
            timer.cancel()
            self._ran_at = time.monotonic()
        self._answering = True
        return result

    def _failure(self, error: ua.UaError) -> LinkError:
        self._answering = isinstance(error, ua.UaStatusCodeError)  # A goodbye would be heard.
        return LinkError(explain(error))

    async def _connect(self) -> None:
        config = self._config
        self._client = client = Session(config.endpoint, self.timeout_s)
        await client.open(self._identity, config.user, self._base_dir)
        nodes = await client.node_ids(self._nodes)
        self._polls = [
            Poll(client, batch, self.timeout_s) for batch in batches(nodes, client.max_read)
        ]
        self._layouts = {}
        known: dict[ua.NodeId, Type] = {}
        for _, index, path, _ in self._picks:
            if index not in self._layouts and any(isinstance(step, str) for step in path):
                self._layouts[index] = await _layout(client, nodes[index], known)

    async def _hang_up(self) -> None:
        self._client.disconnect_socket()
        await asyncio.sleep(0)  # The transport closes its socket in the next turn of the loop.

    def _find_targets(self) -> dict[str, tuple[ua.NodeId, ua.VariantType]]:
        """Learn each output's type from its declaration, or else from the value that it holds."""
        outputs = self._config.outputs
        named = self._client.node_ids([point.node for point in outputs.values()])
        nodes, read = self._run(named, self.timeout_s), self._client.read_all
        types = self._run(read(nodes, ua.AttributeIds.DataType), self.timeout_s)
        values = self._run(read(nodes, ua.AttributeIds.Value), self.timeout_s)
        numeric = {ua.NodeId(ua.Int32(kind.value)): kind for kind in (*_INTEGERS, *_REALS)}
        targets = {}
        for name, node, declared, held in zip(outputs, nodes, types, values, strict=True):
            if declared.StatusCode is not None and not declared.StatusCode.is_good():
                raise RefusedError(f"{name}: {declared.StatusCode.name}")
            kind = numeric.get(variant(declared).Value, variant(held).VariantType)
            if kind not in numeric.values():
                raise RefusedError(f"{name}: the node holds {kind.name}, not a number")
            targets[name] = node, kind
        return targets


class _BackOff:
    """Repeats a server's refusal without asking it, until a pause ends or the password is new."""

    def __init__(self) -> None:
        self._refusal: LinkError | None = None
        self._secret: object = None
        self._pause_s = self._until = 0.0

    @contextmanager
    def attempt(self, secret: object) -> Iterator[None]:
        if self._refusal and secret == self._secret and time.monotonic() < self._until:
            raise self._refusal.with_traceback(None)
        try:
            yield
        except (LoginRefusedError, CertificateRefusedError) as refusal:
            may_lock = secret and isinstance(refusal, LoginRefusedError)
            first_s, growth, longest_s = _PASSWORD_BACK_OFF if may_lock else _OTHER_BACK_OFF
            again = type(refusal) is type(self._refusal) and secret == self._secret
            self._pause_s = min(growth * self._pause_s, longest_s) if again else first_s
            self._refusal, self._secret = refusal, secret
            self._until = time.monotonic() + self._pause_s
            raise
        self._refusal = None


def _may_be_boolean(read: str) -> bool:
    return read.endswith(VALID) or SIGNALS[read].quantity == "flag"


async def _layout(client: Session, node: ua.NodeId, known: dict[ua.NodeId, Type]) -> Layout | str:
    (answer,) = await client.read_all([node], ua.AttributeIds.DataType)
    try:
        layout = await read_type(client, variant(answer).Value or ua.NodeId(), known)
    except (ValueError, ua.UaStatusCodeError) as error:
        return str(error)
    return layout if isinstance(layout, Layout) else "the node's type is no structure with members"


def _unpacked(item: Item | str, layout: Layout | str) -> Item | str:
    if isinstance(item, str) or item[1] != STRUCTURE:
        return item
    try:
        return layout if isinstance(layout, str) else (unpack(item[0], layout), STRUCTURE)
    except ValueError as error:
        return str(error)


def _not_a_number(value: object, kind: int) -> str:
    if isinstance(value, list):
        return "the node holds an array, not a number: give index"
    if kind == STRUCTURE:
        return "the node holds a structure, not a number: give member"
    return f"the node holds {ua.datatype_to_varianttype(kind).name}, not a number"


async def _run_background_tasks() -> None:
    """Give the library's own tasks a few turns: one of them renews the secure channel."""
    for _ in range(4):
        await asyncio.sleep(0)


def _decode(body: bytes) -> list[Item | str]:
    """Decode any answer to a Read. In place of an unusable value stands the reason."""
    buffer = Buffer(body)
    kind = nodeid_from_binary(buffer)
    struct_from_binary(ua.ResponseHeader, buffer).ServiceResult.check()
    if kind != ua.ReadResponse().TypeId:
        raise LinkError("a reply is not the answer to a read")
    return [_item(result) for result in struct_from_binary(ua.ReadResponse, Buffer(body)).Results]


def _item(result: ua.DataValue) -> Item | str:
    if result.StatusCode is not None and not result.StatusCode.is_good():
        return result.StatusCode.name  # Uncertain is not good enough either.
    held = variant(result)
    return held.Value or [] if held.is_array else held.Value, held.VariantType.value
