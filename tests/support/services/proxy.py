"""A TCP proxy on loopback that plays a bad link."""

import contextlib
import socket
import threading
import time

_SLICE_S = 0.01


class Proxy:
    """`with Proxy(server.port) as proxy:`, then give `proxy.url` to the agent, and change the link at will.

    `throttle(bits_per_s)` limits all connections together, both ways, as one radio channel does. `delay(s)`
    holds each piece of data. `stall()` keeps connections open and passes nothing. `cut()` drops them, and new
    ones too. `restore()` undoes all of these. `sent_bytes` counts what went towards the server.
    """

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.sent_bytes = 0
        self._sockets = set()
        self._air = threading.Lock()
        self._flowing = threading.Event()
        self.restore()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.cut()
        _shut(self._listener)
        self._listener.close()

    def throttle(self, bits_per_s):
        self._bytes_per_s = bits_per_s / 8

    def delay(self, one_way_s):
        self._delay_s = one_way_s

    def stall(self):
        self._flowing.clear()

    def cut(self):
        self._is_cut = True
        for one in list(self._sockets):
            _shut(one)
        self._flowing.set()

    def restore(self):
        self._bytes_per_s, self._delay_s, self._is_cut = None, 0.0, False
        self._flowing.set()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._join, args=self._listener.accept()[:1], daemon=True).start()

    def _join(self, near):
        with near, contextlib.suppress(OSError), socket.create_connection(self._target) as far:
            self._sockets |= {near, far}
            if not self._is_cut:
                for one in (near, far):
                    one.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                back = threading.Thread(target=self._pump, args=(far, near, False), daemon=True)
                back.start()
                self._pump(near, far, True)
                back.join()
            self._sockets -= {near, far}

    def _pump(self, source, sink, counted):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                time.sleep(self._delay_s)
                while data:
                    self._flowing.wait()
                    rate = self._bytes_per_s
                    size = max(1, int(rate * _SLICE_S)) if rate else len(data)
                    piece, data = data[:size], data[size:]
                    if rate:
                        with self._air:
                            time.sleep(len(piece) / rate)
                    self.sent_bytes += len(piece) * counted
                    sink.sendall(piece)
        _shut(source)
        _shut(sink)


def _shut(one):
    with contextlib.suppress(OSError):
        one.shutdown(socket.SHUT_RDWR)
