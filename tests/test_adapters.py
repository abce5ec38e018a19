"""Each language's client: against the byte-level vectors, and through a whole study with CURVE."""

import contextlib
import os
import shutil
import subprocess
import sys

import msgpack
import pytest
import zmq
from filelock import FileLock

from askrel.remote import security
from helpers import ROOT
from wire import VECTORS, Server, bound

ADAPTERS = ROOT / "adapters"
REFERENCES = {"c": 1.473751e-3, "fortran": 2.859526e-2, "node": 4.457332e-3}
PYTHON = """
import sys, time, askrel
if sys.argv[1] == "arrays":
    import numpy
    client = askrel.Client(sys.argv[2], "truss")
    for form in (lambda y: y, lambda y: {"y": tuple(y), "mass": [12]}):
        (trial,) = client.ask()
        client.tell(trial.id, form(trial.x["P"] * numpy.array(trial.x["fy"])))
    sys.exit()
client = askrel.Client(sys.argv[1], "beam")
(first,) = client.ask()
time.sleep(1)
client.tell(first.id, first.x["R"] - first.x["S"])
client.tell(client.ask()[0], {"g": -0.25, "mass": 12})
client.tell_error(client.ask()[0], "diverged")
assert client.ask() == []
result = client.result()
print(result.pf, result.beta, *result.interval, result.calls, int(result.converged))
try:
    client.ask()
except askrel.RemoteError as error:
    print(error)
"""


def missing(language):
    if language == "node":
        ready = shutil.which("node") and (ADAPTERS / "node/node_modules").is_dir()
        return None if ready else "Node.js, and npm install in adapters/node"
    tools = ["make", "cc", "pkg-config", *(["gfortran"] if language == "fortran" else [])]
    if not all(map(shutil.which, tools)):
        return ", ".join(tools)
    found = [
        not subprocess.call(["pkg-config", name]) for name in ("libzmq", "msgpack", "msgpack-c")
    ]
    return None if found[0] and any(found[1:]) else "the headers of libzmq and msgpack-c"


def program(language, name):
    if language == "python":
        return [sys.executable, "-c", PYTHON]
    if needs := missing(language):
        (pytest.fail if os.environ.get("ASKREL_ALL_TOOLS") else pytest.skip)(f"needs {needs}")
    if language == "node":
        return ["node", ADAPTERS / "node" / f"{name}.js"]
    with FileLock(ADAPTERS / "build.askrel-lock"):  # test processes share the build folders
        subprocess.run(["make", "-s", "-C", ADAPTERS / language, name], check=True)
    return [ADAPTERS / language / name]


@pytest.mark.slow
@pytest.mark.parametrize("language", ["python", *REFERENCES])
def test_the_vectors(language):
    script = [vector for vector in VECTORS if "client" in vector["for"]]
    (heartbeat,) = (vector for vector in script if vector["request"]["op"] == "heartbeat")
    script.remove(heartbeat)
    command, beats, reqs, earlier = program(language, "conformance"), 0, {}, {}
    router, endpoint = bound(zmq.ROUTER)
    with (
        router,
        subprocess.Popen([*command, endpoint], stdout=subprocess.PIPE, text=True) as client,
    ):
        try:
            while script:
                *envelope, body = router.recv_multipart()
                request = msgpack.unpackb(body)
                vector = heartbeat if request["op"] == "heartbeat" else script.pop(0)
                expected = msgpack.unpackb(bytes.fromhex(vector["request_hex"]))
                if "req" in expected:  # the client's own choice, but the same when repeated
                    expected["req"] = reqs.setdefault(expected["req"], request["req"])
                if vector is not heartbeat or not beats:
                    assert request == expected, vector["about"]
                beats += vector is heartbeat
                if stale := earlier.get(envelope[0]):  # it must not pass for this request's reply
                    router.send_multipart(stale)
                if vector["reply_hex"]:
                    earlier[envelope[0]] = [*envelope, bytes.fromhex(vector["reply_hex"])]
                    router.send_multipart(earlier[envelope[0]])
            numbers, message = client.communicate(timeout=60)[0].splitlines()
        finally:
            client.kill()
    assert beats
    assert len(set(reqs.values())) == len(reqs)
    assert list(map(float, numbers.split())) == [0.00135, 2.99998, 0.0013, 0.0014, 300, 1]
    assert message == "there is no study 'beam'"


@pytest.mark.slow
@pytest.mark.parametrize("language", ["python", *REFERENCES])
def test_the_vectors_with_arrays(language):
    script = [vector for vector in VECTORS if "arrays" in vector["for"]]
    command = program(language, "conformance")
    router, endpoint = bound(zmq.ROUTER)
    with router, subprocess.Popen([*command, "arrays", endpoint]) as client:
        try:
            while script:
                *envelope, body = router.recv_multipart()
                request, reply = msgpack.unpackb(body), msgpack.packb({"ok": True, "answered": []})
                if request["op"] != "heartbeat":
                    vector = script.pop(0)
                    assert request | {"req": 0} == vector["request"] | {"req": 0}, vector["about"]
                    reply = bytes.fromhex(vector["reply_hex"])
                router.send_multipart([*envelope, reply])
            assert client.wait(60) == 0
        finally:
            client.kill()


@pytest.mark.slow
@pytest.mark.parametrize("language", REFERENCES)
def test_the_example_reaches_its_reference(language, tmp_path):
    command = program(language, "example")
    (server_key, server_secret), (key, secret) = (security.generate(tmp_path / n) for n in "sc")
    with contextlib.suppress(FileNotFoundError):  # or the example creates its own study
        shutil.copy(ADAPTERS / language / "study.toml", tmp_path)
    with Server("--dir", tmp_path, "--key", server_secret, "--allow", key) as server:
        command += [server.endpoint, secret, server_key]
        said = subprocess.check_output(command, text=True, timeout=300)
    assert float(said.split()[1]) == pytest.approx(REFERENCES[language], rel=0.1)
    assert "within the tolerance" in said
