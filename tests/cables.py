"""Cables between a driver and a device, on loopback or between two pseudo-terminals, that a test can damage."""

import os
import select
import socket
import tty
from contextlib import suppress
from threading import Thread


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class _Cable:
    """Its `state` is whole, cut or mute. `garbled` counts the answers that are still to be damaged."""

    state, garbled, is_gone = "whole", 0, False

    def lay(self):
        self._thread = Thread(target=self._carry, daemon=True)
        self._thread.start()

    def carried(self, data, is_answer):
        if is_answer and self.garbled > 0 and len(data) > 3:
            self.garbled -= 1
            data = data[:-3] + bytes([data[-3] ^ 0x55]) + data[-2:]
        return data if self.state == "whole" else b""

    def close(self):
        self.is_gone = True
        self._thread.join()


class SerialCable(_Cable):
    """The driver opens `near`, and the device `far`."""

    def __init__(self):
        self._ends = [os.openpty(), os.openpty()]
        for _, end in self._ends:
            tty.setraw(end)
        self.near, self.far = (os.ttyname(end) for _, end in self._ends)
        self.lay()

    def _carry(self):
        near, far = (master for master, _ in self._ends)
        while not self.is_gone:
            for end in select.select([near, far], [], [], 0.05)[0]:
                os.write(near if end == far else far, self.carried(os.read(end, 4096), end == far))
        for end in (*self._ends[0], *self._ends[1]):
            os.close(end)


class TcpCable(_Cable):
    """The driver calls the port `near`, and the device listens on `far`. A cut drops every connection."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.near, self.far = self._listener.getsockname()[1], free_port()
        self.lay()

    def _carry(self):
        others, devices = {}, set()

        def drop(*ends):
            for end in ends:
                others.pop(end, None)
                end.close()

        while not self.is_gone:
            for end in select.select([self._listener, *others], [], [], 0.02)[0]:
                if end is self._listener:
                    near = end.accept()[0]
                    try:
                        devices.add(far := socket.create_connection(("127.0.0.1", self.far)))
                        others |= {near: far, far: near}
                    except OSError:
                        drop(near)
                elif end in others:
                    with suppress(OSError):
                        if data := end.recv(65536):
                            others[end].sendall(self.carried(data, end in devices))
                            continue
                    drop(end, others[end])
            if self.state == "cut":
                drop(*others)
        drop(self._listener, *others)
