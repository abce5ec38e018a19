"""A connection that repeats a request, with back-off, until it is answered."""

import random
import threading
import time
from contextlib import suppress
from typing import Any

import msgpack
import zmq
from zmq.utils.monitor import recv_monitor_message

from askrel.errors import InputError, RemoteError
from askrel.parsing import packing
from askrel.remote import security
from askrel.remote.messages import MAX_BYTES, VERSION

_FIRST_TIMEOUT, _LONGEST_TIMEOUT = 2.0, 60.0
_REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
Keys = tuple[bytes, bytes]  # this side's secret key, and the server's public one


class Link:
    def __init__(self, endpoint: str, keys: Keys | None) -> None:
        security.is_local(endpoint)  # refuses what is no endpoint
        self._endpoint, self._keys = endpoint, keys
        self._sockets: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None
        self._lock = threading.RLock()

    def call(self, message: dict[str, Any], patience: float) -> dict[str, Any]:
        """The reply, or a `RemoteError`. Every request is safe to repeat."""
        body = msgpack.packb({"v": VERSION, **{k: v for k, v in message.items() if v is not None}})
        if len(body) > MAX_BYTES:
            raise RemoteError("too_large", f"a message holds at most {MAX_BYTES} bytes")
        deadline, timeout, pause = time.monotonic() + patience, _FIRST_TIMEOUT, 0.05
        while True:
            left = max(deadline - time.monotonic(), 0.1)
            reply = self._exchange(body, message.get("wait", 0) + min(timeout, left))
            if reply is not None and reply.get("ok"):
                return reply
            error = RemoteError(
                "unreachable",
                f"{self._endpoint} did not answer in {patience:g} s: check that askrel serve is "
                "running there, and the keys if it uses them",
            )
            if reply is not None:
                error = RemoteError(reply["error"]["code"], reply["error"]["message"])
            if error.code not in ("unreachable", "store") or time.monotonic() > deadline:
                raise error
            # At random, so that a farm does not come back all at once.
            time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
            timeout, pause = min(2 * timeout, _LONGEST_TIMEOUT), min(2 * pause, 5.0)

    def close(self) -> None:
        with self._lock:
            if self._sockets:
                self._sockets[0].disable_monitor()
                for socket in self._sockets:
                    socket.close(linger=0)
                self._sockets = None

    def _exchange(self, body: bytes, timeout: float) -> dict[str, Any] | None:
        with self._lock:
            socket, monitor = self._sockets = self._sockets or self._connect()
            reply = None
            try:
                socket.send(body)
                deadline = time.monotonic() + timeout
                while reply is None:
                    left = max(deadline - time.monotonic(), 0)
                    readable, _, _ = zmq.select([socket, monitor], [], [], left)
                    if socket not in readable:
                        break
                    with suppress(zmq.Again):  # it answered an earlier request, and was dropped
                        reply = self._decoded(socket.recv(zmq.NOBLOCK))
                if reply is None and readable and recv_monitor_message(monitor)["event"] & _REFUSED:
                    raise RemoteError(
                        "refused",
                        f"{self._endpoint} refused the connection: it needs a key that it allows, "
                        "with its own public key, or no keys if it has none",
                    )
                return reply
            finally:
                if reply is None:  # a REQ socket that got no reply can never send again
                    self.close()

    def _decoded(self, data: bytes) -> dict[str, Any]:
        try:
            reply = packing.unpack(data, 1 << 31)
        except InputError:
            reply = None
        if not isinstance(reply, dict) or not (reply.get("ok") or "error" in reply):
            raise RemoteError("malformed", f"{self._endpoint} is not an askrel server")
        return reply

    def _connect(self) -> tuple[zmq.Socket[bytes], zmq.Socket[bytes]]:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
        socket.linger, socket.reconnect_ivl_max, socket.ipv6 = 0, 1000, "[" in self._endpoint
        socket.req_correlate = True  # or a second reply to one request would answer the next
        if self._keys:
            socket.curve_secretkey, socket.curve_serverkey = self._keys
            socket.curve_publickey = zmq.curve_public(self._keys[0])
        address = f"inproc://askrel-{random.SystemRandom().getrandbits(64)}"
        monitor = socket.get_monitor_socket(_REFUSED | zmq.EVENT_DISCONNECTED, address)
        try:
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            self._sockets = socket, monitor
            self.close()
            raise InputError(f"cannot connect to {self._endpoint}: {error.strerror}") from None
        return socket, monitor
