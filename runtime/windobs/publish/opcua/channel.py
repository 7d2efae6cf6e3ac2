"""One client's connection: what it may send, and who it must be.

asyncua alone accepts an unsecured session on a secure endpoint, checks only the certificate that a
client claims instead of the one that signs its channel, and buffers a frame of any announced size.
"""

import struct
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.server.internal_server import InternalServer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua import ua_binary

from windobs.common.security import TrustList, UntrustedError
from windobs.publish.feed import Feed
from windobs.publish.listener import BadClientError, Connection
from windobs.publish.opcua.encoding import read_publish_request
from windobs.publish.opcua.status_codes import as_status
from windobs.publish.opcua.subscription import PublishRequest
from windobs.publish.opcua.subscription_service import Subscriptions

MIN_BUFFER_BYTES = 8192
MAX_FRAME_BYTES = 32768
MAX_REQUEST_BYTES = 32768
LIMITS = TransportLimits(MAX_FRAME_BYTES, MAX_FRAME_BYTES, 0, MAX_REQUEST_BYTES)

Codes = ua.StatusCodes
_FRAME = struct.Struct("<3scI")
_ERROR = struct.Struct("<3scIIi")
_HELLO = struct.Struct("<4xII")


def _requests(names: str) -> frozenset[int]:
    ids = ua.ObjectIds
    return frozenset(getattr(ids, f"{n}Request_Encoding_DefaultBinary") for n in names.split())


_DISCOVERY = _requests("GetEndpoints FindServers")
_CREATE_SESSION, _ACTIVATE = _requests("CreateSession"), _requests("ActivateSession")
_CLOSE_SESSION, _PUBLISH = _requests("CloseSession"), _requests("Publish")
_CHANGES = _requests(
    "Write AddNodes DeleteNodes AddReferences DeleteReferences Call HistoryUpdate "
    "RegisterServer RegisterServer2"
)
_IN_SESSION = _PUBLISH | _requests(
    "Read Browse TranslateBrowsePathsToNodeIds RegisterNodes UnregisterNodes Republish "
    "CreateSubscription ModifySubscription DeleteSubscriptions SetPublishingMode "
    "CreateMonitoredItems ModifyMonitoredItems DeleteMonitoredItems SetMonitoringMode"
)


class Channel(UaProcessor):
    """Carries at most one session, which ends with it. Without `trusted`, it is unsecured."""

    def __init__(
        self, server: InternalServer, client: Connection, feed: Feed, trusted: TrustList | None
    ) -> None:
        super().__init__(server, client.writer.transport, LIMITS)
        self._client, self._feed, self._trusted = client, feed, trusted
        self._greeted = False
        self._publish_start = b""  # How this session's publish requests begin, once one passed.

    @property
    def subscriptions(self) -> Subscriptions | None:
        return self.session.subscription_service if self.session else None  # type: ignore[return-value]

    async def run(self) -> None:
        try:
            while await self._take_frame():
                await self._client.take_turn()
        finally:
            await self._end_session()

    async def _take_frame(self) -> bool:
        start = await self._client.reader.readexactly(_FRAME.size)
        kind, _, size = _FRAME.unpack(start)
        if kind not in self._expected_frames():
            raise self._refusal(Codes.BadTcpMessageTypeInvalid, "not the expected OPC UA frame")
        if not _FRAME.size < size <= MAX_FRAME_BYTES:
            raise self._refusal(Codes.BadTcpMessageTooLarge, f"a frame of {size} bytes")
        frame = Buffer(start + await self._client.reader.readexactly(size - _FRAME.size))
        try:
            header = ua_binary.header_from_binary(frame)
            if kind == ua.MessageType.Hello:
                self._greet(frame.copy(header.body_size))
            elif kind == ua.MessageType.SecureOpen:
                self._check_peer(frame.copy(header.body_size))
            goes_on = await self.process(header, frame)
            self._limits.max_chunk_count = MAX_REQUEST_BYTES // MIN_BUFFER_BYTES + 1
        except BadClientError:
            raise
        except Exception as error:  # Decoding fails in every way. Its message may quote a secret.
            cause = f"a frame that is malformed or fails its checks ({type(error).__name__})"
            raise self._refusal(Codes.BadSecurityChecksFailed, cause) from None
        return bool(goes_on)

    def _expected_frames(self) -> tuple[bytes, ...]:
        kinds = ua.MessageType
        if self._connection.is_open():
            return kinds.SecureMessage, kinds.SecureOpen, kinds.SecureClose
        return (kinds.SecureOpen,) if self._greeted else (kinds.Hello,)

    def _greet(self, hello: Buffer) -> None:
        if min(_HELLO.unpack(hello.read(_HELLO.size))) < MIN_BUFFER_BYTES:
            raise self._refusal(Codes.BadTcpNotEnoughResources, "buffers below the standard's size")
        self._greeted = True

    def _check_peer(self, body: Buffer) -> None:
        """Check the certificate whose key must sign this channel, also at each renewal."""
        if self._connection.is_open():
            policy = self._connection.security_policy
            uri, certificate = policy.URI, policy.peer_certificate
        else:
            header = ua_binary.struct_from_binary(ua.AsymmetricAlgorithmHeader, body)
            uri, certificate = header.SecurityPolicyURI, header.SenderCertificate
        if self._trusted is not None and uri != SecurityPolicyNone.URI:
            try:
                self._trusted.check(uacrypto.x509_from_der(certificate))
            except UntrustedError as error:
                raise self._refusal(Codes.BadSecurityChecksFailed, str(error)) from None

    def _refusal(self, code: int, cause: str) -> BadClientError:
        """Tell the client the code, and the log the cause."""
        name = as_status(code).name.encode()
        size = _ERROR.size + len(name)
        self._transport.write(_ERROR.pack(ua.MessageType.Error, b"F", size, code, len(name)) + name)
        return BadClientError(cause)

    async def process_message(self, sequence: ua.SequenceHeader, body: Buffer) -> bool:
        self._feed.current()
        whole = bytes(body.read(len(body)))
        if self._publish_start and (usual := read_publish_request(whole, self._publish_start)):
            self._publish(sequence, *usual)
        else:
            await self._answer(sequence, whole)
        if self.session and self.session.is_activated():
            self._client.keep_for(self.session.session_timeout or 0)
        return True

    async def _answer(self, sequence: ua.SequenceHeader, whole: bytes) -> None:
        body = Buffer(whole)
        type_id = ua_binary.nodeid_from_binary(body)
        header = ua_binary.struct_from_binary(ua.RequestHeader, body)
        request = type_id.Identifier if type_id.NamespaceIndex == 0 else None
        try:
            self._permit(request, header)
            if request in _PUBLISH:
                asked = ua_binary.struct_from_binary(ua.PublishParameters, body)
                self._publish(
                    sequence, header.RequestHandle, len(asked.SubscriptionAcknowledgements)
                )
                self._publish_start = b"".join(
                    map(ua_binary.nodeid_to_binary, (type_id, header.AuthenticationToken))
                )
                return
            await self._process_message(type_id, header, sequence, body)
        except (ServiceError, ua.UaStatusCodeError) as error:
            self._fail(header.RequestHandle, sequence, error.code)
            if request in _CREATE_SESSION | _ACTIVATE and error.code != Codes.BadSessionIdInvalid:
                name = as_status(error.code).name
                raise BadClientError(f"its session was refused with {name}") from None
            return
        if request in _CLOSE_SESSION:
            await self._end_session()
        elif self.subscriptions:
            self.subscriptions.send_due()

    def _publish(self, sequence: ua.SequenceHeader, handle: int, acks: int) -> None:
        assert self.subscriptions is not None
        reply, fail = partial(self._reply, sequence), partial(self._fail, handle, sequence)
        self.subscriptions.accept(PublishRequest(handle, acks, reply, fail))

    def _permit(self, request: object, header: ua.RequestHeader) -> None:
        if request in _DISCOVERY:
            return
        mode = self._connection.security_policy.Mode
        if self._trusted is not None and mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise ServiceError(Codes.BadSecurityPolicyRejected)
        if request in _CREATE_SESSION:
            if self.session is not None:
                raise ServiceError(Codes.BadTooManySessions)
        elif request in _CHANGES:
            raise ServiceError(Codes.BadUserAccessDenied)
        elif self.session is None or header.AuthenticationToken != self.session.auth_token:
            raise ServiceError(Codes.BadSessionIdInvalid)
        elif request in _IN_SESSION:
            if not self.session.is_activated():
                raise ServiceError(Codes.BadSessionNotActivated)
        elif request not in _ACTIVATE | _CLOSE_SESSION:
            raise ServiceError(Codes.BadServiceUnsupported)

    def _reply(self, sequence: ua.SequenceHeader, body: bytes) -> None:
        if not self._transport.is_closing():
            frames = self._connection.message_to_binary(body, request_id=sequence.RequestId)
            self._transport.write(frames)

    def _fail(self, handle: Any, sequence: ua.SequenceHeader, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.RequestHandle = handle
        fault.ResponseHeader.ServiceResult = as_status(code)
        self._reply(sequence, ua_binary.struct_to_binary(fault))

    async def _end_session(self) -> None:
        if self.session is not None and self.subscriptions is not None:
            self.subscriptions.close()
            await self.session.close_session()
            self.session, self._publish_start = None, b""

    async def _session_watchdog_loop(self) -> None:
        """Not needed: the listener drops the connection when the session times out."""
