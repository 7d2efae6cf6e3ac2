"""A request that awaits its response."""

from typing import NamedTuple

from asyncua import ua

from windobs.publish.opcua import encoding
from windobs.publish.opcua.channel import Channel


class Request(NamedTuple):
    channel: Channel
    id: int
    handle: int
    room: int  # The largest response that the channel and the session take, in bytes.

    def reply(self, type_id: int, content: bytes) -> None:
        response = encoding.response(type_id, self.handle) + content
        if len(response) > self.room:
            self.fail(ua.StatusCodes.BadResponseTooLarge)
        else:
            self.channel.send(self.id, response)

    def fail(self, code: int) -> None:
        fault = ua.ObjectIds.ServiceFault_Encoding_DefaultBinary
        self.channel.send(self.id, encoding.response(fault, self.handle, code))
