"""The process that holds the loaded programs. It schedules nothing: a request is forked at once."""

import gc
import os
import selectors
import signal
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import NoReturn

_LONGEST_REQUEST = 1 << 22  # beyond what a socket takes in one message


@dataclass
class _Fork:
    pid: int
    client: socket.socket
    pipe: int  # names the modules that the fork had to import, and closes when it ends
    imported: bytes = b""


class _Server:
    def __init__(self, requests: socket.socket) -> None:
        self._requests = requests
        self._events = selectors.PollSelector()
        self._events.register(requests, selectors.EVENT_READ)

    def serve(self) -> None:
        """Until nobody can ask any more, and every fork has ended."""
        while self._events.get_map():
            # One event at a time, since handling it may close what the next is about.
            key = self._events.select()[-1][0]
            if key.data is None:
                self._accept()
            elif key.fileobj is key.data.client:
                self._events.unregister(key.fd)
                os.kill(key.data.pid, signal.SIGTERM)
            elif more := os.read(key.fd, 1 << 16):
                key.data.imported += more
            else:
                self._conclude(key.data)

    def _accept(self) -> None:
        message, descriptors, _, _ = socket.recv_fds(self._requests, _LONGEST_REQUEST, 5)
        if not message:
            self._events.unregister(self._requests)
            return
        connection, folder, *streams = descriptors
        client = socket.socket(fileno=connection)
        pipe, report = os.pipe()
        if (pid := os.fork()) == 0:
            watched = [key.fd for key in self._events.get_map().values()]
            for descriptor in (connection, pipe, *watched):
                os.close(descriptor)
            _run(os.fsdecode(message).split("\0"), folder, streams, report)
        for descriptor in (report, folder, *streams):
            os.close(descriptor)
        fork = _Fork(pid, client, pipe)
        self._events.register(client, selectors.EVENT_READ, fork)
        self._events.register(pipe, selectors.EVENT_READ, fork)

    def _conclude(self, fork: _Fork) -> None:
        status = os.waitstatus_to_exitcode(os.waitpid(fork.pid, 0)[1])
        with suppress(KeyError, OSError):  # the client may have gone
            self._events.unregister(fork.client)
            fork.client.send(b"%d" % status)
        self._events.unregister(fork.pipe)
        os.close(fork.pipe)
        fork.client.close()
        for name in fork.imported.decode().split():
            with suppress(Exception):  # the fork that needs it will meet the fault, and report it
                import_module(name)
        gc.freeze()


def _run(arguments: list[str], folder: int, streams: list[int], report: int) -> NoReturn:
    """As the installed script would."""
    status, loaded, program = 1, set(sys.modules), arguments[0].rpartition("mrs-")[2]
    try:
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        os.chdir(folder)
        sys.argv = arguments
        import_module(f"mrs_cli.commands.{program}").main()
    except SystemExit as ending:
        status = int(ending.code or 0)
        fresh = (name for name in sys.modules if name not in loaded and name.startswith("mrs_cli."))
        os.write(report, " ".join(fresh).encode())
    except Exception as error:
        print(f"mrs-{program}: cannot start: {error}", file=sys.stderr)
    finally:
        os._exit(status)


if __name__ == "__main__":
    _Server(socket.socket(fileno=int(sys.argv[1]))).serve()
