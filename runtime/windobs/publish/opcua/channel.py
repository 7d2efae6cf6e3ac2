"""One client's secure channel (Part 6): its frames, their limits, and the life of its keys."""

import struct
import time
from collections.abc import Callable
from math import inf
from typing import Any

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto import uacrypto
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua import ua_binary

from windobs.common.trust import TrustList, UntrustedError
from windobs.publish.listener import BadClientError, Connection
from windobs.publish.opcua.framing import CHUNK_OVERHEAD_BYTES, Framing
from windobs.publish.opcua.status_codes import Codes, as_status

MIN_FRAME_BYTES = 8192  # The standard's least buffer.
MAX_FRAME_BYTES = 32768
# Clients apply the limit that we announce to our responses too, so it is that of both.
MAX_MESSAGE_BYTES = 2**18
MAX_CHUNKS = 2 * MAX_MESSAGE_BYTES // MIN_FRAME_BYTES
# Trust is checked at each renewal, so the longest lifetime bounds the access after a revocation.
TOKEN_LIFETIME_S = (5.0, 600.0)
TOKEN_GRACE = 1.25  # Part 4 lets a token serve for a quarter more than its lifetime.

_FRAME = struct.Struct("<3scI")
_Kinds: Any = ua.MessageType


class Channel:
    """Passes each whole request to `answer`, with its id. Without `trusted`, it is unsecured."""

    def __init__(
        self,
        server: Server,
        client: Connection,
        trusted: TrustList | None,
        answer: Callable[["Channel", int, bytes], None],
    ) -> None:
        self.client = client
        self.max_response_bytes = 0  # Until the Hello.
        self._server, self._trusted, self._answer = server, trusted, answer
        self._limits = TransportLimits(
            MAX_FRAME_BYTES, MAX_FRAME_BYTES, MAX_CHUNKS, MAX_MESSAGE_BYTES
        )
        self._secure = Framing(SecurityPolicyNone(), self._limits)
        self._secure.set_policy_factories(server._policies)
        self._expected: tuple[bytes, ...] = (_Kinds.Hello,)
        self._token_ends_at = self._old_token_ends_at = self._closes_at = inf

    @property
    def policy(self) -> Any:
        return self._secure.security_policy

    @property
    def is_secure_enough(self) -> bool:
        """On a secure server, an unsecured channel is only for discovery."""
        return self._trusted is None or self.policy.Mode == ua.MessageSecurityMode.SignAndEncrypt

    def take(self, received: bytearray) -> bool:
        """Act on the first frame, if it is complete."""
        if len(received) < _FRAME.size:
            return False
        kind, _, size = _FRAME.unpack_from(received)
        if kind not in self._expected:
            raise self._refusal(Codes.BadTcpMessageTypeInvalid, "not the expected OPC UA frame")
        if not _FRAME.size < size <= self._limits.max_recv_buffer:
            raise self._refusal(Codes.BadTcpMessageTooLarge, f"a frame of {size} bytes")
        if len(received) < size:
            return False
        frame = bytes(received[:size])
        del received[:size]
        try:
            if request := self._secure.plain_request(frame):
                self._answer(self, *request)
            else:
                self._act_on(kind, frame)
        except BadClientError:
            raise
        except ua.uaerrors.BadRequestTooLarge:
            raise self._refusal(Codes.BadRequestTooLarge, "a message past the limits") from None
        except Exception as error:  # Decoding fails in every way. Its message may quote a secret.
            cause = f"a frame that is malformed or fails its checks ({type(error).__name__})"
            raise self._refusal(Codes.BadSecurityChecksFailed, cause) from None
        return True

    def send(self, request_id: int, body: bytes) -> None:
        transport = self.client.transport
        if not transport.is_closing():
            transport.write(self._secure.frames(request_id, body))

    def check_token(self) -> None:
        now = time.monotonic()
        if now > self._closes_at:
            self._closes_at = inf
            cause = "it did not renew its security token"
            self.client.refuse(self._refusal(Codes.BadSecureChannelTokenUnknown, cause))
        elif now > self._old_token_ends_at and self._secure.next_security_token.TokenId:
            self._secure.revolve_tokens()  # The client has renewed, but sent nothing since.

    def _act_on(self, kind: bytes, frame: bytes) -> None:
        body = Buffer(frame)
        header = ua_binary.header_from_binary(body)
        if kind == _Kinds.SecureOpen:
            self._check_peer(body.copy())
        message = self._secure.receive_from_header_and_body(header, body)
        if message is None:  # More chunks are to come.
            return
        if kind == _Kinds.SecureMessage:
            whole = message.body()
            self._answer(self, message.request_id(), bytes(whole.read(len(whole))))
        elif kind == _Kinds.Hello:
            self._acknowledge(message)
        elif kind == _Kinds.SecureOpen:
            self._issue_token(message)
        else:
            self.client.transport.close()

    def _acknowledge(self, hello: ua.Hello) -> None:
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < MIN_FRAME_BYTES:
            raise self._refusal(Codes.BadTcpNotEnoughResources, "buffers below the standard's size")
        receive = self._limits.max_recv_buffer = min(hello.SendBufferSize, MAX_FRAME_BYTES)
        send = self._limits.max_send_buffer = min(hello.ReceiveBufferSize, MAX_FRAME_BYTES)
        size = min(hello.MaxMessageSize or MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES)
        chunks = min(hello.MaxChunkCount or MAX_CHUNKS, -(-size // send))
        self.max_response_bytes = min(size, chunks * send) - chunks * CHUNK_OVERHEAD_BYTES
        limits: Any = (receive, send, MAX_MESSAGE_BYTES, MAX_CHUNKS)
        self._write(_Kinds.Acknowledge, ua.Acknowledge(ua.UInt32(0), *limits))
        self._expected = (_Kinds.SecureOpen,)

    def _check_peer(self, body: Buffer) -> None:
        """Check the certificate whose key must sign this channel, also at each renewal."""
        if self._secure.is_open():
            uri, certificate = self.policy.URI, self.policy.peer_certificate
        else:
            header = ua_binary.struct_from_binary(ua.AsymmetricAlgorithmHeader, body)
            uri, certificate = header.SecurityPolicyURI, header.SenderCertificate
        if self._trusted is not None and uri != SecurityPolicyNone.URI:
            try:
                self._trusted.check(uacrypto.x509_from_der(certificate))
            except UntrustedError as error:
                raise self._refusal(Codes.BadSecurityChecksFailed, str(error)) from None

    def _issue_token(self, message: ua.Message) -> None:
        request = ua_binary.struct_from_binary(ua.OpenSecureChannelRequest, message.body())
        asked, secure = request.Parameters, self._secure
        if (asked.RequestType == ua.SecurityTokenRequestType.Renew) != secure.is_open():
            raise self._refusal(Codes.BadRequestTypeInvalid, "a token request out of turn")
        if not secure.is_open():
            header: Any = message.SecurityHeader()
            uri, certificate = header.SecurityPolicyURI, header.SenderCertificate
            secure.select_policy(uri, certificate, asked.SecurityMode)
        if len(asked.ClientNonce or b"") < self.policy.secure_channel_nonce_length:
            raise self._refusal(Codes.BadNonceInvalid, "too short a nonce")
        least, most = TOKEN_LIFETIME_S
        lifetime_s = min(max(asked.RequestedLifetime / 1000 or most, least), most)
        asked.RequestedLifetime = round(1000 * lifetime_s)
        response = ua.OpenSecureChannelResponse(Parameters=secure.open(asked, self._server.iserver))
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        body, number = ua_binary.struct_to_binary(response), message.request_id()
        self.client.transport.write(secure.message_to_binary(body, _Kinds.SecureOpen, number))
        secure.unsecured = self.policy.URI == SecurityPolicyNone.URI
        now = time.monotonic()
        self._old_token_ends_at, self._token_ends_at = self._token_ends_at, now + lifetime_s
        self._closes_at = now + TOKEN_GRACE * lifetime_s
        self._expected = (_Kinds.SecureMessage, _Kinds.SecureOpen, _Kinds.SecureClose)

    def _refusal(self, code: int, cause: str) -> BadClientError:
        """Tell the client the code, and the log the cause."""
        status = as_status(code)
        self._write(_Kinds.Error, ua.ErrorMessage(status, ua.String(status.name)))
        return BadClientError(cause)

    def _write(self, kind: Any, message: object) -> None:
        self.client.transport.write(ua_binary.uatcp_to_binary(kind, message))
