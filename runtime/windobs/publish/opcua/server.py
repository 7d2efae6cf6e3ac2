"""Sets asyncua's server up as a read-only one, and serves our listener's connections with it."""

import asyncio
import socket
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from asyncua import Server, ua

from windobs import __version__
from windobs.errors import InputError
from windobs.publish.config import OpcUaConfig
from windobs.publish.feed import NO_DATA, Feed
from windobs.publish.listener import Connection
from windobs.publish.opcua import subscription_service as limits
from windobs.publish.opcua.channel import Channel
from windobs.publish.opcua.nodes import Nodes
from windobs.publish.opcua.session import MAX_OPERATIONS, Readers, Session, Views, guard_the_decoder
from windobs.publish.opcua.standard_nodes import LeanServer
from windobs.publish.snapshot import ServiceInfo, Snapshot

SECURE_POLICIES = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
# Longer than any keep-alive, so that a subscriber to a node that never changes keeps its session.
SESSION_TIMEOUT_S = (120, 600)

_CAPABILITIES = {
    "OperationLimits_MaxNodesPerRead": MAX_OPERATIONS,
    "OperationLimits_MaxNodesPerBrowse": MAX_OPERATIONS,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": MAX_OPERATIONS,
    "OperationLimits_MaxMonitoredItemsPerCall": MAX_OPERATIONS,
    "MaxSubscriptionsPerSession": limits.MAX_SUBSCRIPTIONS,
    "MaxMonitoredItemsPerSubscription": limits.MAX_ITEMS,
    "MaxMonitoredItemsQueueSize": limits.MAX_QUEUE,
}


class Core(LeanServer):
    """Gives each session its own subscriptions, and lets no other connection take it over."""

    def __init__(self, readers: Readers, nodes: Nodes, step_s: float) -> None:
        super().__init__(readers)
        self.allow_remote_admin = False
        self.view_service = Views(self.aspace)
        self.min_session_timeout_ms = 1000 * SESSION_TIMEOUT_S[0]
        self.max_session_timeout_ms = 1000 * SESSION_TIMEOUT_S[1]
        self._nodes, self._step_s = nodes, step_s

    def create_session(self, name: str, *_: object, **__: object) -> Session:
        subscriptions: Any = limits.Subscriptions(self._nodes, self.aspace, self._step_s)
        return Session(self, self.aspace, subscriptions, name)


class OpcUaServer:
    def __init__(self, config: OpcUaConfig, info: ServiceInfo, base_dir: Path, feed: Feed) -> None:
        try:
            self._identity = config.load_identity(base_dir)
            passwords = {user.name: user.read_password(base_dir) for user in config.users}
        except InputError as error:
            raise InputError(f"[publish.opcua]: {error}") from None
        self._config, self._info, self._feed = config, info, feed
        self._nodes = Nodes(feed)
        self._server = Server(Core(Readers(passwords), self._nodes, 1 / info.rate_hz))
        self._channels: set[Channel] = set()
        self._last = feed.latest.estimate

    async def start(self) -> None:
        guard_the_decoder()
        server = self._server
        await server.init()
        await self._describe()
        await self._nodes.add_to(server, self._info)
        self._secure()
        await server._setup_server_nodes()
        await server.iserver.start()
        self._feed.on_step.append(self._hurry_bad_news)
        self._feed.on_caught_up.append(self._send_due)
        self._each_second()

    async def serve(self, connection: Connection) -> None:
        trusted = self._identity.trusted if self._identity else None
        channel = Channel(self._server.iserver, connection, self._feed, trusted)
        channel.set_policies(self._server._policies)
        self._channels.add(channel)
        try:
            await channel.run()
        finally:
            self._channels.remove(channel)

    async def _describe(self) -> None:
        server, own_uri = self._server, f"urn:{quote(socket.gethostname())}:windobs"
        server.name, server.product_uri = "windobs", "urn:windobs:service"
        server.application_type = ua.ApplicationType.Server
        server.set_endpoint(self._config.endpoint)
        await server.set_application_uri(
            self._identity.application_uri if self._identity else own_uri
        )
        await server.set_build_info(
            server.product_uri, "windobs", "windobs", __version__, "0", datetime.now(UTC)
        )
        for name, limit in _CAPABILITIES.items():
            node = server.get_node(getattr(ua.ObjectIds, f"Server_ServerCapabilities_{name}"))
            await node.write_value(limit, ua.VariantType.UInt32)

    def _secure(self) -> None:
        server, identity = self._server, self._identity
        token = ua.UserNameIdentityToken if self._config.users else ua.AnonymousIdentityToken
        server.set_identity_tokens([token])
        if identity is None:
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        else:
            server.set_security_policy(SECURE_POLICIES)
            server.iserver.certificate = identity.certificate
            server.iserver.private_key = identity.private_key

    def _sessions(self) -> list[limits.Subscriptions]:
        return [each for channel in self._channels if (each := channel.subscriptions)]

    def _hurry_bad_news(self, step: Snapshot) -> None:
        """A fall in quality, or a loss of data, must not wait for a long publishing interval."""
        last, estimate = self._last, step.estimate
        self._last = estimate
        if estimate.quality > last.quality or estimate.reason & NO_DATA & ~last.reason:
            for subscriptions in self._sessions():
                subscriptions.hurry()

    def _send_due(self) -> None:
        for subscriptions in self._sessions():
            subscriptions.send_due()

    def _each_second(self) -> None:
        asyncio.get_running_loop().call_later(1, self._each_second)
        for subscriptions in self._sessions():
            subscriptions.each_second()
