"""Opening an OPC UA session, for the service and for `windobs browse`."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from asyncua import Client, ua

from windobs.common.identity import Identity, secure_client
from windobs.common.security import Login
from windobs.sources.device import LinkError

# Every failure reaches the log as a LinkError, once; asyncua would add tracebacks to each try.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

T = TypeVar("T")

REQUEST_TIMEOUT_S = 4.0  # A PLC needs seconds for the key exchange.
# A PLC has few sessions to give, and keeps one that we lost until this has passed.
_SESSION_TIMEOUT_MS = 10_000
_MAX_MESSAGE_BYTES = 2**22
_MAX_BATCH = 200  # Nodes in one read, which keeps the answer within a PLC's buffers.
_LOGIN_STATUSES = ("BadUser", "BadIdentity")
_CERTIFICATE_STATUSES = ("BadCertificate", "BadSecurityChecksFailed")


class CertificateRefusedError(LinkError):
    """The server does not trust us."""

    def __init__(self, status: str = "") -> None:
        super().__init__(
            f"the server refuses our certificate{f' ({status})' if status else ''}: add it to "
            "the server's trust list, and compare the two clocks"
        )


class LoginRefusedError(LinkError):
    """The server does not accept our user. Each further try may help to lock the account."""


class Session(Client):
    """A client that says why a server turned it away."""

    def __init__(self, endpoint: str, timeout_s: float = 0.0) -> None:
        # Our own reads watch the link. The library's probes would stall between two of our calls.
        super().__init__(endpoint, max(REQUEST_TIMEOUT_S, timeout_s), watchdog_intervall=86_400)
        self.name = self.description = "windobs"
        self.session_timeout = _SESSION_TIMEOUT_MS
        self.max_messagesize = _MAX_MESSAGE_BYTES
        self.namespaces: list[str] = []
        self.max_read = self.max_write = 0  # Nodes in one request; 0 if there is no limit.

    async def open(self, identity: Identity | None, user: Login | None, base_dir: Path) -> None:
        """Connect, log in, and learn the server's limits."""
        await secure_client(self, identity, user, base_dir)
        try:
            await self.connect()
        except ua.UaStatusCodeError as error:
            if (status := ua.StatusCode(error.code).name).startswith(_CERTIFICATE_STATUSES):
                raise CertificateRefusedError(status) from None
            raise
        ids = ua.ObjectIds
        self.max_read = await self._limit(
            ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        )
        self.max_write = await self._limit(
            ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite
        )

    async def open_secure_channel(self, renew: bool = False) -> None:
        """Servers refuse a certificate with an error, with a fault, or by hanging up."""
        try:
            await super().open_secure_channel(renew)
        except (AssertionError, ConnectionError):
            if renew or not self.security_policy.host_certificate:
                raise LinkError("the server refuses the secure channel") from None
            raise CertificateRefusedError from None

    async def activate_session(self, *args: object, **keys: object) -> ua.ActivateSessionResult:
        try:
            return await super().activate_session(*args, **keys)  # type: ignore[arg-type]
        except ua.UaStatusCodeError as error:
            status = ua.StatusCode(error.code).name
            if not status.startswith(_LOGIN_STATUSES):
                raise
            advice = "check user" if self._username or self.user_certificate else "it needs a user"
            raise LoginRefusedError(f"the server refuses the login ({status}): {advice}") from None

    async def node_ids(self, nodes: Sequence[str]) -> list[ua.NodeId]:
        """Parse node ids, and look up the namespaces that they name by URI."""
        if not self.namespaces and any(node.startswith("nsu=") for node in nodes):
            self.namespaces = await self.get_namespace_array()
        return [self._node_id(node) for node in nodes]

    async def read_all(self, nodes: Sequence[ua.NodeId], attribute: int) -> list[ua.DataValue]:
        """Read one attribute of many nodes, in as many requests as the server asks for."""
        read, attribute = self.uaclient.read_attributes, ua.AttributeIds(attribute)
        most = min(self.max_read or _MAX_BATCH, _MAX_BATCH)
        return [v for batch in batches(nodes, most) for v in await read(batch, attribute)]

    def _node_id(self, node: str) -> ua.NodeId:
        if named := re.match(r"nsu=([^;]+);(.*)", node):
            if named[1] not in self.namespaces:
                raise LinkError(f"no namespace {named[1]!r} among {', '.join(self.namespaces)}")
            node = f"ns={self.namespaces.index(named[1])};{named[2]}"
        # The library would cut a string id at a semicolon or an equals sign.
        if text := re.fullmatch(r"(?:ns=(\d+);)?s=(.+)", node):
            return ua.NodeId(ua.String(text[2]), ua.Int16(int(text[1] or 0)))
        return ua.NodeId.from_string(node)

    async def _limit(self, number: int) -> int:
        (answer,) = await self.read_all([ua.NodeId(ua.Int32(number))], ua.AttributeIds.Value)
        limit = variant(answer).Value
        return max(limit, 0) if isinstance(limit, int) else 0


def batches(items: Sequence[T], most: int) -> Iterator[list[T]]:
    """Cut `items` into lists of at most `most`; 0 is no limit."""
    step = most or max(len(items), 1)
    return (list(items[start : start + step]) for start in range(0, len(items), step))


def variant(result: ua.DataValue) -> ua.Variant:
    return ua.Variant() if result.Value is None else result.Value


def explain(error: ua.UaError) -> str:
    """Put one of the library's errors into words."""
    if isinstance(error, ua.UaStatusCodeError):
        return f"the server says {ua.StatusCode(error.code).name}"
    if str(error).startswith("No matching endpoints"):
        return "the server does not offer this security mode"
    return str(error)
