"""Sessions (Part 4, the Session service set): who may have one, how many, and for how long."""

import hmac
import itertools
import logging
import secrets
import time
from collections.abc import Mapping
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.uacrypto import InvalidSignature, x509_from_der
from asyncua.server.internal_server import InternalServer
from asyncua.ua.ua_binary import nodeid_to_binary
from cryptography.x509 import UniformResourceIdentifier
from pydantic import SecretStr

from windobs.common.trust import alternative_names, describe
from windobs.publish.config import OpcUaConfig
from windobs.publish.opcua.channel import Channel
from windobs.publish.opcua.request import Request
from windobs.publish.opcua.status_codes import Codes
from windobs.publish.opcua.subscription_service import Sampling, Subscriptions
from windobs.publish.opcua.views import Browser, Views

# Longer than any keep-alive, so that a subscriber to a node that never changes keeps its session.
SESSION_TIMEOUT_S = (120.0, 600.0)
MAX_SESSIONS_PER_CHANNEL = 5  # So that one connection cannot take them all.
NONCE_BYTES = 32

_ids = itertools.count(1)

log = logging.getLogger(__name__)


class Session:
    """Outlives its channel. `channel` is None until the client activates it on a new one."""

    def __init__(self, channel: Channel, asked: Any, sampling: Sampling, views: Views) -> None:
        self.id = ua.NodeId(ua.Int32(next(_ids)), ua.Int16(1))
        self.token = ua.ByteStringNodeId(secrets.token_bytes(NONCE_BYTES))  # type: ignore[arg-type]
        self.nonce = secrets.token_bytes(NONCE_BYTES)
        self.channel: Channel | None = channel
        self.certificate = channel.policy.peer_certificate
        self.user: str | None = None  # None until it is activated; "" without a login.
        least, most = SESSION_TIMEOUT_S
        self.timeout_s = min(most, max(least, asked.RequestedSessionTimeout / 1000))
        self.used_at = time.monotonic()
        self.subscriptions, self.browser = Subscriptions(sampling), Browser(views)
        self._max_response_bytes = asked.MaxResponseMessageSize or 2**32

    def request(self, channel: Channel, request_id: int, handle: int) -> Request:
        """Note a request of the active session, which keeps it and its connection alive."""
        self.used_at = time.monotonic()
        channel.client.keep_for(self.timeout_s)
        room = min(channel.max_response_bytes, self._max_response_bytes)
        return Request(channel, request_id, handle, room)

    def move_to(self, channel: Channel | None) -> None:
        if channel is not self.channel:
            self.subscriptions.publishing.fail(Codes.BadSecureChannelIdInvalid)
            self.subscriptions.publishing.await_republish()
            self.channel = channel


class Sessions:
    """At most `max_connections`. Every user only reads. With no passwords, no login is needed."""

    def __init__(
        self,
        core: InternalServer,
        sampling: Sampling,
        views: Views,
        passwords: Mapping[str, SecretStr],
        config: OpcUaConfig,
    ) -> None:
        self.by_token: dict[bytes, Session] = {}  # By the token as it is encoded.
        self._core, self._sampling, self._views = core, sampling, views
        self._passwords, self._limit = passwords, config.max_connections
        self._refuses_other_uris = config.check_application_uri

    def create(self, channel: Channel, asked: Any) -> ua.CreateSessionResult:
        policy, nonce = channel.policy, asked.ClientNonce or b""
        if policy.peer_certificate and len(nonce) < NONCE_BYTES:
            raise ServiceError(Codes.BadNonceInvalid)
        if policy.Mode != ua.MessageSecurityMode.None_:
            self._check_uri(policy.peer_certificate, asked.ClientDescription.ApplicationUri or "")
        self._make_room(channel)
        session = Session(channel, asked, self._sampling, self._views)
        self.by_token[nodeid_to_binary(session.token)] = session
        proof = policy.asymmetric_cryptography.signature((policy.peer_certificate or b"") + nonce)
        facts: Any = (session.id, session.token, 1000 * session.timeout_s, session.nonce)
        result = ua.CreateSessionResult(*facts)
        result.ServerCertificate = policy.host_certificate
        result.ServerSignature = ua.SignatureData(policy.AsymmetricSignatureURI, proof)
        return result

    def activate(self, session: Session, channel: Channel, asked: Any) -> ua.ActivateSessionResult:
        """On a new channel, only the same application and the same user get the session back."""
        policy, moves = channel.policy, channel is not session.channel
        if moves and (session.user is None or policy.peer_certificate != session.certificate):
            raise ServiceError(Codes.BadSessionIdInvalid)
        if moves and len(self._on(channel)) >= MAX_SESSIONS_PER_CHANNEL:
            raise ServiceError(Codes.BadTooManySessions)
        try:
            signed = (policy.host_certificate or b"") + session.nonce
            policy.asymmetric_cryptography.verify(signed, asked.ClientSignature.Signature or b"")
        except InvalidSignature:
            raise ServiceError(Codes.BadApplicationSignatureInvalid) from None
        user = self._log_in(session, asked.UserIdentityToken)
        if moves and user != session.user:
            raise ServiceError(Codes.BadIdentityTokenRejected)
        old = session.channel
        session.move_to(channel)
        if old and not self._on(old):  # A half-open connection must not keep its place.
            old.client.start_over()
        session.user, session.nonce = user, secrets.token_bytes(NONCE_BYTES)
        session.used_at = time.monotonic()
        channel.client.keep_for(session.timeout_s)
        return ua.ActivateSessionResult(ua.ByteString(session.nonce))

    def close(self, session: Session) -> None:
        session.subscriptions.close()
        del self.by_token[nodeid_to_binary(session.token)]

    def lose(self, channel: Channel) -> None:
        """Keep the active sessions of a lost connection for the client's return."""
        for session in self._on(channel):
            session.move_to(None)
            if session.user is None:
                self.close(session)

    def close_overdue(self) -> None:
        now = time.monotonic()
        for session in list(self.by_token.values()):
            if now - session.used_at > session.timeout_s:
                self.close(session)

    def _check_uri(self, certificate_der: bytes, claimed: str) -> None:
        """Part 4 wants the URI that a client states to be its certificate's. Many clients err."""
        certificate = x509_from_der(certificate_der)
        if claimed in (uris := alternative_names(certificate, UniformResourceIdentifier)):
            return
        log.warning(
            "opcua: a client states the application URI %.200r, but its %s names %.200s: %s",
            claimed,
            describe(certificate),
            " and ".join(map(repr, uris)) or "none",
            "refused" if self._refuses_other_uris else "check_application_uri would refuse it",
        )
        if self._refuses_other_uris:
            raise ServiceError(Codes.BadCertificateUriInvalid)

    def _on(self, channel: Channel) -> list[Session]:
        return [session for session in self.by_token.values() if session.channel is channel]

    def _make_room(self, channel: Channel) -> None:
        """At the limit, a session without a connection gives way, or else one never activated."""
        if len(self._on(channel)) >= MAX_SESSIONS_PER_CHANNEL:
            raise ServiceError(Codes.BadTooManySessions)
        if len(self.by_token) >= self._limit:
            idle = [s for s in self.by_token.values() if s.channel is None or s.user is None]
            if not idle:
                raise ServiceError(Codes.BadTooManySessions)
            self.close(min(idle, key=_worth))

    def _log_in(self, session: Session, token: Any) -> str:
        if isinstance(token, ua.ExtensionObject) and token.TypeId.is_null():
            token = ua.AnonymousIdentityToken()
        if type(token) not in self._core.supported_tokens:
            raise ServiceError(Codes.BadIdentityTokenRejected)
        if not self._passwords:
            return ""
        try:
            name, password = self._core.decrypt_user_token(session, token)
        except Exception:  # Whatever a wrong cipher text provokes.
            raise ServiceError(Codes.BadIdentityTokenInvalid) from None
        known = self._passwords.get(name)
        expected = known.get_secret_value().encode() if known else b""
        if not hmac.compare_digest(expected, (password or "").encode()) or not known:
            raise ServiceError(Codes.BadUserAccessDenied)
        return name


def _worth(session: Session) -> tuple[bool, bool, float]:
    return session.channel is not None, bool(session.subscriptions.by_id), session.used_at
