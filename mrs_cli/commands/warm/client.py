"""A program's side of a warm start."""

import os
import signal
import socket
import sys

from mrs_cli.commands.warm import __path__ as installation


def hand_over(ticket: str) -> None:
    """Have the server run this program, and exit with it. Returns if the server cannot."""
    try:
        connection = _request(ticket)
    except (OSError, ValueError):
        return
    # If a signal ends this process, the server sees the connection close and ends the fork.
    status = int(connection.recv(16) or -signal.SIGKILL)
    if status < 0:
        if -status != signal.SIGKILL:
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status)


def _request(ticket: str) -> socket.socket:
    descriptor, inode, folder = ticket.split(":", 2)
    if folder != installation[0] or os.fstat(int(descriptor)).st_ino != int(inode):
        raise ValueError("the ticket is another's")
    ours, theirs = socket.socketpair()
    words, here = b"\0".join(map(os.fsencode, sys.argv)), os.open(".", os.O_PATH)
    with theirs, socket.socket(fileno=os.dup(int(descriptor))) as server:
        socket.send_fds(server, [words], [theirs.fileno(), here, 0, 1, 2])
    return ours
