"""The socket loop. It answers at once, and leaves whatever is slow to other threads."""

import logging
import queue
import socket
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import msgpack
import zmq

from askrel.errors import InputError, RemoteError, StoreError
from askrel.remote import messages
from askrel.remote.host import Host, Reply, Respond
from askrel.remote.messages import Request
from askrel.remote.registry import Registry

log = logging.getLogger("askrel")
_TICK = 0.1  # seconds between checks of deadlines and leases


class Server:
    """Serves `registry` on a bound ROUTER socket. `version` is askrel's, for `status`."""

    def __init__(
        self, router: zmq.Socket[bytes], registry: Registry, lease: float, version: str
    ) -> None:
        self._router, self._registry, self._lease = router, registry, lease
        self._version = version
        self._hosts: dict[str, Host] = {}
        self._touched: set[str] = set()
        # Creating and copying studies have a thread of their own, so that a fit cannot block them.
        self._fitter, self._copier = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._finished: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._wake_reader, self._wake_writer = socket.socketpair()

    def run(self) -> None:
        """Serve until interrupted."""
        poller = zmq.Poller()
        poller.register(self._router, zmq.POLLIN)
        poller.register(self._wake_reader.fileno(), zmq.POLLIN)
        tick = 0.0
        try:
            while True:
                events = dict(poller.poll(int(1000 * _TICK)))
                if self._router in events:
                    self._receive()
                if self._wake_reader.fileno() in events:
                    self._wake_reader.recv(4096)
                    while not self._finished.empty():
                        self._finished.get()()
                now = time.monotonic()
                if now > tick:
                    self._touched |= {name for name, h in self._hosts.items() if not h.is_idle}
                    tick = now + _TICK
                while self._touched:
                    self._advance(self._touched.pop(), now)
        finally:
            for pool in (self._fitter, self._copier):
                pool.shutdown(cancel_futures=True)

    def _advance(self, name: str, now: float) -> None:
        try:
            self._hosts[name].advance(now)
        except Exception as error:  # a full disk, say: tell those who wait, and carry on
            self._hosts[name].fail(error)

    def _receive(self) -> None:
        # A DEALER sends one frame before the body, a REQ two or three: echo them all.
        *envelope, body = self._router.recv_multipart()
        respond = partial(self._respond, envelope)
        try:
            self._dispatch(messages.decode(body), respond)
        except Exception as error:
            respond(error)

    def _dispatch(self, request: Request, respond: Respond) -> None:
        registry = self._registry
        if request.op in ("create", "restore"):
            make = registry.create if request.op == "create" else registry.restore
            new = partial(make, str(request.study), request.body)
            self._defer(self._copier, None, lambda: {"created": new()}, respond)
            return
        about = (
            {"version": self._version, "studies": registry.names} if request.op == "status" else {}
        )
        if about and request.study is None and len(registry.names) != 1:
            respond(about)
            return
        name = registry.resolve(request.study)
        if name not in self._hosts:
            defer = partial(self._defer, self._fitter, name)
            self._hosts[name] = Host(registry.get(name), self._lease, defer, time.monotonic())
        host = self._hosts[name]
        if request.op == "snapshot":
            self._defer(self._copier, None, lambda: {"snapshot": host.core.to_bytes()}, respond)
        elif about:
            respond(about | host.status())
        else:
            self._touched.add(name)
            host.handle(request, respond, time.monotonic())

    def _defer(
        self,
        pool: ThreadPoolExecutor,
        name: str | None,
        work: Callable[[], Any],
        then: Callable[[Any], None],
    ) -> None:
        """Run `work` in `pool`; then, back on the loop, give its outcome to `then`."""

        def deliver(future: "Future[Any]") -> None:
            then(future.exception() or future.result())
            self._touched.update([name] if name else [])

        def wake(future: "Future[Any]") -> None:
            self._finished.put(partial(deliver, future))
            self._wake_writer.send(b"!")

        pool.submit(work).add_done_callback(wake)

    def _respond(self, envelope: list[bytes], reply: Reply | Exception) -> None:
        if isinstance(reply, Exception):
            code, message = _explained(reply)
            error = {"code": code, "message": self._registry.scrubbed(message)}
            body = msgpack.packb({"ok": False, "error": error})
        else:
            body = msgpack.packb({"ok": True, **reply})
        with suppress(zmq.Again):  # a peer that reads nothing must not hold up the others
            self._router.send_multipart([*envelope, body], zmq.NOBLOCK)


def _explained(error: Exception) -> tuple[str, str]:
    if isinstance(error, RemoteError):
        return error.code, error.message
    if isinstance(error, InputError):
        return "invalid", str(error)
    if isinstance(error, StoreError):
        log.error("%s", error)
        return "store", str(error)
    log.error("a request failed", exc_info=error)
    return "internal", f"the server met a {type(error).__name__}; its log has the details"
