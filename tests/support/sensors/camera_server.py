"""A network camera on loopback that speaks real RTSP (H.264 and sound over RTP) and HTTP MJPEG.

Each picture shows its own number as stripes, so a test can tell exactly which one it was given.
"""

import base64
import contextlib
import itertools
import re
import select
import socket
import ssl
import struct
import threading
import time
from fractions import Fraction
from functools import partial

import av
import cv2
import numpy as np

WIDTH, HEIGHT, BITS = 320, 240, 20
TONE_HZ = 440
_SOUND_RATE_HZ = 8000
_RTP_BYTES = 1200
_SDP = (
    "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=camera\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n"
    "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1\r\na=control:track0\r\n"
    f"m=audio 0 RTP/AVP 97\r\na=rtpmap:97 L16/{_SOUND_RATE_HZ}/1\r\na=control:track1\r\n"
)


def picture(number):
    """RGB: stripes above, pure red below."""
    pixels = np.zeros((HEIGHT, WIDTH, 3), np.uint8)
    pixels[: HEIGHT // 2] = np.repeat([255 * (number >> bit & 1) for bit in range(BITS)], WIDTH // BITS)[
        :, None
    ]
    pixels[HEIGHT // 2 :, :, 0] = 255
    return pixels


def number_in(pixels):
    stripes = pixels[HEIGHT // 4, WIDTH // BITS // 2 :: WIDTH // BITS, 1]
    return sum(int(stripe > 127) << bit for bit, stripe in enumerate(stripes))


def jpeg(number):
    return cv2.imencode(".jpg", picture(number)[..., ::-1])[1].tobytes()


class CameraServer:
    """`stall()` leaves connections open and silent, `cut()` drops and refuses them; `restore()` mends."""

    def __init__(self, rate_hz=20, login=None, tls=None, clip=None):
        """`tls` is a certificate and its key. `clip` is RGB pictures for RTSP to loop."""
        self.rate_hz, self.login = rate_hz, login
        self.captured_s = {}  # by picture number, on time.monotonic
        self.connections = 0
        self.delay_s = 0.0  # how long each RTSP picture is held between capture and sending
        self.is_damaged = False  # MJPEG parts hold no picture
        self.is_frozen = False  # every picture is number 0
        self.is_udp_only = False  # it agrees to TCP, and names UDP
        self.snapshot_end = "length"  # or "chunked", "close", or "early"
        self.requests = []  # (method, target, whether it had a login)
        self.port, self._clip, self._tls, self._udp_ports = 0, clip, None, {}
        if tls:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(*tls)
        self._numbers = itertools.count()
        self._flowing = threading.Event()
        self._listener, self._threads, self._clients = None, [], set()

    def __enter__(self):
        self.restore()
        return self

    def __exit__(self, *error):
        self.cut()

    def url(self, kind="rtsp"):
        """`kind` is "rtsp", "mjpeg", "snapshot" or "page"."""
        login = f"{self.login}@" if self.login else ""
        scheme = ("rtsp" if kind == "rtsp" else "http") + ("s" if self._tls else "")
        return f"{scheme}://{login}127.0.0.1:{self.port}/{kind}"

    def stall(self):
        self.has_stalled = False  # until the picture under way has been sent
        self._flowing.clear()

    def restore(self):
        self._flowing.set()
        if self._listener is None:
            self._listener = socket.create_server(("127.0.0.1", self.port))
            self.port = self._listener.getsockname()[1]
            self._acceptor = threading.Thread(target=self._accept, args=(self._listener,), daemon=True)
            self._acceptor.start()

    def cut(self):
        listener, self._listener = self._listener, None
        if listener is not None:
            self._acceptor.join()
            listener.close()
        for client in list(self._clients):
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()

    def _accept(self, listener):
        while self._listener is listener:
            if select.select([listener], [], [], 0.02)[0]:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if self._tls:
                    client = self._tls.wrap_socket(client, server_side=True, do_handshake_on_connect=False)
                self._clients.add(client)
                self.connections += 1
                thread = threading.Thread(target=self._serve, args=(client,), daemon=True)
                self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
                thread.start()

    def _serve(self, client):
        with client, contextlib.suppress(OSError):
            while True:
                request = b""
                while not request.endswith(b"\r\n\r\n"):
                    request += _received(client, 1)
                self._await_flow(client)
                if not self._answer(client, request.decode()):
                    break
        self._clients.discard(client)
        self._udp_ports.pop(client, None)

    @property
    def open_connections(self):
        return len(self._clients)

    def _await_flow(self, client):
        while not self._flowing.wait(0.02):
            self.has_stalled = True
            _discard_input(client)

    def _answer(self, client, request):
        """Returns whether another request may follow."""
        method, target, protocol = request.split("\r\n")[0].split()
        sequence = "".join(re.findall(r"CSeq: \d+\r\n", request))
        self.requests.append((method, target, "Authorization" in request))

        def reply(headers="", body=b"", status="200 OK", length=True):
            size = f"Content-Length: {len(body)}\r\n" if length else ""
            client.sendall(f"{protocol} {status}\r\n{sequence}{headers}{size}\r\n".encode() + body)

        if self.login and base64.b64encode(self.login.encode()).decode() not in request:
            reply('WWW-Authenticate: Basic realm="camera"\r\n', status="401 Unauthorized")
        elif method == "DESCRIBE":
            reply(f"Content-Type: application/sdp\r\nContent-Base: {target}/\r\n", _SDP.encode())
        elif method == "SETUP":
            reply(f"Session: 1\r\nTransport: {self._transport(client, request)}\r\n")
        elif method == "PLAY":
            reply("Session: 1\r\n")
            with socket.socket(type=socket.SOCK_DGRAM) as udp:
                self._send_rtp(client, udp)
        elif method != "GET":
            reply("Public: OPTIONS, DESCRIBE, SETUP, PLAY, TEARDOWN\r\n")
        elif target.startswith("/mjpeg"):
            reply("Content-Type: multipart/x-mixed-replace; boundary=frame\r\n", length=False)
            self._send_mjpeg(client)
        elif target.startswith("/snapshot"):
            kind, data = "Content-Type: image/jpeg\r\n", jpeg(next(self._captures(client)))
            if self.snapshot_end == "early":
                data = data[:-100]
            elif self.snapshot_end == "chunked":
                kind, data = (
                    f"{kind}Transfer-Encoding: chunked\r\n",
                    b"%x\r\n%b\r\n0\r\n\r\n" % (len(data), data),
                )
            reply(kind, data, length=self.snapshot_end == "length")
        elif target == "/page":
            reply("Content-Type: text/html\r\n", b"<html><body>Welcome to your camera</body></html>")
        else:
            reply(status="404 Not Found")
        return protocol.startswith("RTSP")

    def _transport(self, client, request):
        if ports := re.search(r"client_port=(\d+)-\d+", request):
            self._udp_ports.setdefault(client, []).append(int(ports[1]))
            return f"RTP/AVP;unicast;{ports[0]}"
        channels = re.search(r"interleaved=\d+-\d+", request)[0]
        return "RTP/AVP;unicast" if self.is_udp_only else f"RTP/AVP/TCP;unicast;{channels}"

    def _captures(self, client, is_delayed=False):
        due_s = time.monotonic()
        while True:
            self._await_flow(client)
            _discard_input(client)
            delay_s = self.delay_s if is_delayed else 0.0
            due_s = max(due_s + 1 / self.rate_hz, time.monotonic() - delay_s)
            time.sleep(max(0.0, due_s + delay_s - time.monotonic()))
            number = 0 if self.is_frozen else next(self._numbers)
            self.captured_s[number] = due_s
            yield number

    def _send_mjpeg(self, client):
        for number in self._captures(client):
            data = b"\xff\xd8 no picture \xff\xd9" if self.is_damaged else jpeg(number)
            head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(data)}\r\n\r\n"
            client.sendall(head.encode() + data + b"\r\n")

    def _send_rtp(self, client, udp):
        encoder = av.CodecContext.create("libx264", "w")
        encoder.height, encoder.width = self._clip[0].shape[:2] if self._clip else (HEIGHT, WIDTH)
        encoder.pix_fmt = "yuv420p"
        encoder.time_base, encoder.gop_size, encoder.thread_count = Fraction(1, self.rate_hz), 10, 1
        encoder.options = {"preset": "ultrafast", "tune": "zerolatency", "sc_threshold": "0"}

        def send(track, packet):
            if ports := self._udp_ports.get(client):
                udp.sendto(packet, ("127.0.0.1", ports[track]))
            else:
                client.sendall(struct.pack(">cBH", b"$", 2 * track, len(packet)) + packet)

        video, sound = _Track(partial(send, 0), 96), _Track(partial(send, 1), 97)
        start_s, sent = None, 0
        for index, number in enumerate(self._captures(client, is_delayed=True)):
            start_s = start_s or self.captured_s[number]
            time_s = self.captured_s[number] - start_s
            frame = av.VideoFrame.from_ndarray(
                self._clip[number % len(self._clip)] if self._clip else picture(number), "rgb24"
            )
            frame.pts = index
            parts = _h264_payloads(b"".join(map(bytes, encoder.encode(frame))))
            for at, part in enumerate(parts, start=1):
                video.send(part, round(time_s * 90_000), is_last=at == len(parts))
            while sent + 160 <= time_s * _SOUND_RATE_HZ:
                tone = np.sin(2 * np.pi * TONE_HZ * np.arange(sent, sent + 160) / _SOUND_RATE_HZ)
                sound.send((tone * 16384).astype(">i2").tobytes(), sent)
                sent += 160


class _Track:
    def __init__(self, send, payload_type):
        self._send, self._type, self._sequence = send, payload_type, 0

    def send(self, payload, ticks, is_last=False):
        self._sequence = (self._sequence + 1) % 2**16
        header = struct.pack(
            ">2BH2I", 0x80, self._type | is_last << 7, self._sequence, ticks % 2**32, self._type
        )
        self._send(header + payload)


def _h264_payloads(annex_b):
    """RFC 6184: a small unit goes whole, and a large one in FU-A fragments."""
    payloads = []
    for unit in filter(None, re.split(b"\0?\0\0\1", annex_b)):
        if len(unit) <= _RTP_BYTES:
            payloads.append(unit)
            continue
        for at in range(1, len(unit), _RTP_BYTES):
            flags = (at == 1) << 7 | (at + _RTP_BYTES >= len(unit)) << 6
            payloads.append(bytes([unit[0] & 0xE0 | 28, flags | unit[0] & 0x1F]) + unit[at : at + _RTP_BYTES])
    return payloads


def _received(client, count):
    if not (data := client.recv(count)):
        raise ConnectionResetError
    return data


def _discard_input(client):
    if select.select([client], [], [], 0)[0] and b"TEARDOWN" in _received(client, 4096):
        raise ConnectionResetError
