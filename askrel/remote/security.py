"""Who may connect: endpoints, CURVE keys, and the list of allowed clients."""

import ipaddress
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq

from askrel.errors import InputError, shown
from askrel.parsing import text
from askrel.remote.messages import MAX_BYTES

_KEY = re.compile(
    r'^\s*(public|secret)-key\s*=\s*"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40})"', re.M
)


def generate(name: Path) -> tuple[Path, Path]:
    """A new pair of files, in ZeroMQ's certificate format. Only the owner can read the secret."""
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    if any(map(os.path.lexists, paths)):
        raise InputError(f"a key named {name} exists already, and is never overwritten")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    contents = shared, f'{shared}    secret-key = "{secret}"\n'
    try:
        name.parent.mkdir(parents=True, exist_ok=True)
        for path, content, mode in zip(paths, contents, (0o644, 0o600), strict=True):
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"{name} cannot be written: {error.strerror}") from None
    return paths


def read_key(path: str | os.PathLike[str], kind: str) -> bytes:
    keys = dict(_KEY.findall(text.decode(text.read_bytes(Path(path), 1 << 20))))
    if kind not in keys:
        ending = ".key_secret" if kind == "secret" else ".key"
        raise InputError(f"{path} holds no {kind} key: give a {ending} file from askrel keygen")
    return keys[kind].encode()


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach the endpoint."""
    if endpoint.startswith("ipc://"):
        return True
    address = re.fullmatch(r"tcp://([^;]+):(?:[0-9]+|\*)", endpoint)
    if not address:
        raise InputError(f"an endpoint is tcp://ADDRESS:PORT or ipc://PATH, not {shown(endpoint)}")
    try:
        return address[1] == "localhost" or ipaddress.ip_address(address[1].strip("[]")).is_loopback
    except ValueError:  # every interface, or one by name
        return False


@dataclass(frozen=True)
class Listener:
    """Where a server listens, and whom it lets in."""

    endpoint: str
    secret: bytes | None
    allowed: frozenset[bytes]

    @staticmethod
    def of(endpoint: str, key: Path | None, allow: Sequence[Path], insecure: bool) -> "Listener":
        if not is_local(endpoint) and key is None and not insecure:
            raise InputError(
                f"{endpoint} can be reached from other machines. Give --key and --allow "
                "(askrel keygen makes keys); or --insecure, to let anyone there read and "
                "change studies"
            )
        files = [
            f for path in allow for f in (sorted(path.glob("*.key")) if path.is_dir() else [path])
        ]
        if (key is not None or allow) and not (key and files):
            raise InputError(
                "CURVE needs both --key, the server's, and --allow with a client's key"
            )
        allowed = frozenset(read_key(file, "public") for file in files)
        endpoint = endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")
        return Listener(endpoint, read_key(key, "secret") if key else None, allowed)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether to let this client in; the authenticator calls it by this name."""
        return key in self.allowed

    @contextmanager
    def opened(self) -> Iterator[zmq.Socket[bytes]]:
        from zmq.auth.thread import ThreadAuthenticator

        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            if self.secret:
                # Without an authenticator, anyone who knows the server's public key gets in.
                authenticator = ThreadAuthenticator(context)
                authenticator.configure_curve_callback("*", self)
                authenticator.start()
                stack.callback(authenticator.stop)
            router = stack.enter_context(context.socket(zmq.ROUTER))
            router.linger, router.backlog, router.ipv6 = 200, 1024, "[" in self.endpoint
            # Past this ZeroMQ hangs up without a word, so leave room to explain a near miss.
            router.maxmsgsize, router.rcvhwm = 4 * MAX_BYTES, 16
            if self.secret:
                router.curve_secretkey, router.curve_server = self.secret, True
            try:
                router.bind(self.endpoint)
            except zmq.ZMQError as error:
                raise InputError(f"cannot listen on {self.endpoint}: {error.strerror}") from None
            yield router
