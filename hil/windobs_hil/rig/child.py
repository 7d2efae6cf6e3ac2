"""How each process of the rig begins: `child PARENT exec ARGUMENT...` or `child PARENT host FD`."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from operator import attrgetter

from windobs.errors import InputError

_PR_SET_PDEATHSIG = 1


def host(pipe: Connection) -> None:
    """Make the object that the parent asks for, and answer its calls until it hangs up.

    Every answer is a pair: a result, and the message of an InputError.
    """
    with suppress(EOFError, ConnectionError):
        try:
            factory, arguments, keywords = pipe.recv()
            with factory(*arguments, **keywords) as hosted:
                pipe.send((None, None))
                while True:
                    name, arguments = pipe.recv()
                    found = attrgetter(name)(hosted)
                    pipe.send((found(*arguments) if callable(found) else found, None))
        except InputError as error:
            pipe.send((None, str(error)))


def main() -> None:
    parent, mode, *rest = sys.argv[1:]
    # Even a parent that is killed outright leaves nothing behind. This outlasts `execv`.
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != int(parent):
        return
    if mode == "exec":
        os.execv(rest[0], rest)
    host(Connection(int(rest[0])))


if __name__ == "__main__":
    main()
