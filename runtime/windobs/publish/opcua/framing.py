"""Short ways through asyncua's framing, for the two messages that travel with every step."""

import struct
from typing import Any

from asyncua.common.connection import SecureConnection

from windobs.common.wrapping import wrapped

_SINGLE = b"MSGF"
_HEAD = struct.Struct("<4sIII")  # Kind, size, channel, token.
_SEQUENCE = struct.Struct("<II")  # Sequence number, request id.
_PLAIN_HEAD = struct.Struct("<4s4xIIII")
CHUNK_OVERHEAD_BYTES = 128  # Above that of headers, padding and signature under any policy.


class Framing(SecureConnection):
    """asyncua's general way builds several objects for each frame, which costs more than a step."""

    unsecured = False  # Set once the channel is open under the policy None.

    def frames(self, request_id: int, body: bytes) -> bytes:
        """Frame a response, in as many chunks as it needs."""
        if len(body) + CHUNK_OVERHEAD_BYTES > self._limits.max_send_buffer:
            return self.message_to_binary(body, request_id=request_id)
        self._sequence_number = number = wrapped(self._sequence_number) + 1
        text, token = _SEQUENCE.pack(number, request_id) + body, self.security_token
        if self.unsecured:
            return (
                _HEAD.pack(_SINGLE, _HEAD.size + len(text), token.ChannelId, token.TokenId) + text
            )
        keys = self.security_policy.symmetric_cryptography
        text += keys.padding(len(text))
        size = _HEAD.size + len(text) + keys.signature_size()
        head = _HEAD.pack(_SINGLE, size, token.ChannelId, token.TokenId)
        return bytes(head + keys.encrypt(text + keys.signature(head + text)))

    def message_to_binary(self, *args: Any, **keys: Any) -> bytes:
        self._sequence_number = wrapped(self._sequence_number)
        return super().message_to_binary(*args, **keys)

    def plain_request(self, frame: bytes) -> tuple[int, bytes] | None:
        """Return the id and body of a whole request that is next in turn on an unsecured channel.

        Any other frame gives None, and is for asyncua to check.
        """
        if not self.unsecured or self._incoming_parts or len(frame) <= _PLAIN_HEAD.size:
            return None
        kind, channel, token, number, request_id = _PLAIN_HEAD.unpack_from(frame)
        own, last = self.security_token, self._peer_sequence_number
        if (kind, channel, token, number - 1) != (_SINGLE, own.ChannelId, own.TokenId, last):
            return None
        self._peer_sequence_number = number
        return request_id, frame[_PLAIN_HEAD.size :]
