"""A real Mosquitto on loopback, and a subscriber that is independent of the product's client."""

import getpass
import os
import shutil
import socket
import subprocess
import threading

import pytest

from support.waiting import free_port, wait_until


def _program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return path or pytest.skip(f"{name} is not installed")


class Mosquitto:
    """`with Mosquitto(tmp_path) as broker:`, then use `broker.url`, `.stop()`, `.start()` and `.listen()`.

    `secure` adds a second listener, on `secure_port`, with these lines of configuration.
    """

    def __init__(self, folder, secure=()):
        self.port, self.secure_port = free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._listeners, self._sessions = [], set()
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "set_tcp_nodelay true"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        lines += [f"listener {self.secure_port} 127.0.0.1", *secure] if secure else []
        self._config = folder / "mosquitto.conf"
        self._config.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self.process = subprocess.Popen(
            [_program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL
        )
        wait_until(self._answers)

    def stop(self):
        """Kill it, with its retained messages and its listeners."""
        for process in [self.process, *self._listeners]:
            process.kill()
            process.wait()
        self._listeners.clear()

    def listen(self):
        """A list that grows with each message's (topic, text), starting with the retained ones."""
        command = [_program("mosquitto_sub"), *self._address(), "-t", "#", "-t", "$SYS/broker/version"]
        process = subprocess.Popen([*command, "-F", "%t %x"], stdout=subprocess.PIPE, text=True)
        self._listeners.append(process)
        messages, subscribed = [], threading.Event()

        def collect():
            with process.stdout:
                for line in process.stdout:
                    topic, _, payload = line.removesuffix("\n").rpartition(" ")
                    if topic.startswith("$SYS"):
                        subscribed.set()
                    elif line.endswith("\n"):
                        messages.append((topic, bytes.fromhex(payload).decode(errors="replace")))

        threading.Thread(target=collect, daemon=True).start()
        wait_until(subscribed.is_set)
        return messages

    def collect_for(self, session, topic):
        """What the broker has kept for a lasting session at QoS 1. The first call opens the session."""
        self.send("end-of-session", "end")
        command = [_program("mosquitto_sub"), *self._address(), "-c", "-i", session, "-q", "1", "-t", topic]
        command += ["-t", "end-of-session"]
        if session not in self._sessions:
            self._sessions.add(session)
            return subprocess.check_output([*command, "-E"], text=True).splitlines()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
            kept = list(iter(lambda: subscriber.stdout.readline().strip(), "end"))
            subscriber.kill()
        return kept

    def retained(self):
        messages = self.listen()
        subprocess.run([_program("mosquitto_pub"), *self._address(), "-t", "end", "-n"], check=True)
        wait_until(lambda: any(topic == "end" for topic, _ in messages))
        return dict(messages)

    def send(self, topic, text, *options):
        command = [_program("mosquitto_pub"), *self._address(), "-q", "1", *options, "-t", topic, "-m", text]
        subprocess.run(command, check=True)

    def retain(self, topic, text):
        self.send(topic, text, "-r")

    def _address(self):
        return ["-h", "127.0.0.1", "-p", str(self.port)]

    def _answers(self):
        assert self.process.poll() is None, "Mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def password_file(folder, user, password):
    path = folder / "passwords"
    subprocess.run([_program("mosquitto_passwd"), "-b", "-c", path, user, password], check=True)
    return path
