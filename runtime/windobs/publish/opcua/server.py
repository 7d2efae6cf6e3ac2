"""Builds the address space with asyncua, and serves it on our listener's connections."""

import asyncio
import socket
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

from asyncua import Server, ua

from windobs import __version__
from windobs.common.expiry import DAY_S, log_expiries
from windobs.errors import InputError
from windobs.publish.config import OpcUaConfig
from windobs.publish.feed import NO_DATA, Feed
from windobs.publish.listener import Connection, Take
from windobs.publish.opcua.channel import Channel
from windobs.publish.opcua.nodes import Nodes
from windobs.publish.opcua.server_object import describe_server
from windobs.publish.opcua.services import Services
from windobs.publish.opcua.session import Sessions
from windobs.publish.opcua.standard_nodes import LeanServer
from windobs.publish.opcua.subscription_service import POLL_S, Sampling
from windobs.publish.opcua.views import Views
from windobs.publish.snapshot import ServiceInfo, Snapshot

SECURE_POLICIES = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class OpcUaServer:
    def __init__(self, config: OpcUaConfig, info: ServiceInfo, base_dir: Path, feed: Feed) -> None:
        try:
            self._identity = config.load_identity(base_dir)
            self._passwords = {user.name: user.read_password(base_dir) for user in config.users}
        except InputError as error:
            raise InputError(f"[publish.opcua]: {error}") from None
        self._config, self._info, self._feed = config, info, feed
        self.expiries = (
            {"publish.opcua.certificate": self._identity.expires_at} if self._identity else {}
        )
        self._nodes = Nodes(feed)
        self._server = Server(LeanServer())
        self._channels: set[Channel] = set()
        self._last = feed.latest.estimate

    async def start(self) -> None:
        server, core, config = self._server, self._server.iserver, self._config
        await server.init()
        await self._introduce()
        await self._nodes.add_to(server, self._info)
        self._secure()
        await server._setup_server_nodes()
        server.disable_clock()
        await core.start()
        step_s, views = 1 / self._info.rate_hz, Views(core.aspace)
        describe_server(core.aspace, step_s, config.max_connections)
        sampling = Sampling(self._nodes, core.aspace, step_s, config.sampling == "every-step")
        self._sessions = Sessions(core, sampling, views, self._passwords, config)
        self._services = Services(core, self._feed, self._nodes, views, self._sessions)
        self._feed.on_step.append(self._step)
        self._feed.on_caught_up.append(self._send_due)
        self._poll()
        self._remind()

    def serve(self, connection: Connection) -> Take:
        trusted = self._identity.trusted if self._identity else None
        channel = Channel(self._server, connection, trusted, self._services.answer)

        def lose() -> None:
            self._channels.remove(channel)
            self._sessions.lose(channel)

        self._channels.add(channel)
        connection.on_lost = lose
        return channel.take

    async def _introduce(self) -> None:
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

    def _step(self, step: Snapshot) -> None:
        """A fall in quality, or a loss of data, must not wait for a long interval."""
        last, estimate = self._last, step.estimate
        self._last = estimate
        if estimate.quality > last.quality or estimate.reason & NO_DATA & ~last.reason:
            for session in self._sessions.by_token.values():
                session.subscriptions.hurry()
        self._nodes.step(step)

    def _send_due(self) -> None:
        for session in self._sessions.by_token.values():
            session.subscriptions.publishing.send_due()

    def _remind(self) -> None:
        asyncio.get_running_loop().call_later(DAY_S, self._remind)
        log_expiries(self.expiries)

    def _poll(self) -> None:
        asyncio.get_running_loop().call_later(POLL_S, self._poll)
        for channel in self._channels:
            channel.check_token()
        self._sessions.close_overdue()
        for session in self._sessions.by_token.values():
            session.subscriptions.poll()
        self._send_due()
