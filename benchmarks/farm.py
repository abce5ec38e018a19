"""Measure a server on loopback: python benchmarks/farm.py [busy] [crowd] [status] [tell]"""

import json
import multiprocessing
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Barrier

import msgpack
import numpy as np
import zmq

import askrel as ar
from askrel import catalogue

ASKREL = [sys.executable, "-m", "askrel"]
PROBLEMS = catalogue.problems()
SLOW_SOLVER = """
import json, pathlib, random, time
start = time.time()
from askrel.catalogue.limit_states import two_mass_oscillator
print(two_mass_oscillator(json.load(open("askrel_inputs.json"))))
time.sleep(max(0, start + random.uniform(5, 15) - time.time()))
print(start, time.time(), file=open(pathlib.Path(__file__).with_name("times"), "a"))
"""


@contextmanager
def served(folder: Path) -> Iterator[str]:
    command = [*ASKREL, "serve", "--dir", folder, "--bind", "tcp://127.0.0.1:*"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield server.stdout.readline().decode().strip()
        finally:
            server.kill()


def seconds(call: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start


def busy(folder: Path, endpoint: str) -> str:
    """The share of 16 workers' time inside the solver, while the study has not converged."""
    problem, client = PROBLEMS["oscillator2dof_Fs27.5"], ar.Client(endpoint, "slow")
    client.create(problem.inputs)
    (folder / "solver.py").write_text(SLOW_SOLVER)
    inputs = "".join(
        f"{name} = {{dist='normal', mean=0, std=1}}\n" for name in problem.inputs.names
    )
    command = json.dumps(["{python}", "solver.py"])
    (folder / "slow.toml").write_text(f"[inputs]\n{inputs}[solver]\ncommand = {command}")
    start = [*ASKREL, "worker", endpoint, folder / "slow.toml"]
    workers = [subprocess.Popen(start, stderr=subprocess.DEVNULL) for _ in range(16)]
    giving = []  # the moments at which the method had points to give
    while any(worker.poll() is None for worker in workers):
        if not client.status()["converged"]:
            giving.append(time.time())
        time.sleep(0.2)
    starts, ends = np.loadtxt(folder / "times").T
    first, last = np.sort(starts)[[15, -1]]
    moments = np.array([[moment] for moment in giving if first <= moment <= last])
    share = ((starts <= moments) & (moments < ends)).sum(1).mean() / 16
    result = client.result()
    return (
        f"16 workers were busy {share:.1%} of {last - first:.0f} s; {result.calls} runs, "
        f"converged {result.converged}, pf {result.pf / problem.pf - 1:+.1%} off"
    )


def crowd(folder: Path, endpoint: str) -> str:
    """200 clients, each with a connection of its own, all holding a trial at once."""
    problem, together = PROBLEMS["transmission_line"], Barrier(200, timeout=300)
    ar.Client(endpoint, "crowd").create(problem.inputs)

    def work(_: int) -> int:
        with ar.Client(endpoint, "crowd") as client:
            for _ in range(2):
                (trial,) = client.ask(1)
                together.wait()
                client.tell(trial, problem.function(trial.x))
                together.wait()
        return 2

    start = time.perf_counter()
    with ThreadPoolExecutor(200) as pool:
        told = sum(pool.map(work, range(200)))
    took, calls = time.perf_counter() - start, ar.Client(endpoint, "crowd").status()["calls"]
    return f"200 clients told {told} results in two rounds, and {calls} are stored, in {took:.1f} s"


def status(folder: Path, endpoint: str) -> str:
    """A first fit to 1,000 results in 11 dimensions."""
    problem = PROBLEMS["transmission_line"]
    study = ar.Study(problem.inputs, max_calls=2000)
    study.tell_many({trial.id: problem.function(trial.x) for trial in study.ask(1000)})
    client, times = ar.Client(endpoint, "large"), []
    client.restore(study.to_bytes())
    client.status()
    with ThreadPoolExecutor(1) as pool:
        fit, start = pool.submit(ar.Client(endpoint, "large").result), time.perf_counter()
        while not fit.done():
            times.append(1000 * seconds(client.status))
            time.sleep(0.002)
    return (
        f"status during a fit of {time.perf_counter() - start:.1f} s: "
        f"median {np.median(times):.1f} ms, 99th percentile {np.percentile(times, 99):.1f} ms, "
        f"worst {max(times):.0f} ms, of {len(times)}"
    )


def echo(ports: "multiprocessing.Queue[int]") -> None:
    router = zmq.Context().socket(zmq.ROUTER)
    ports.put(router.bind_to_random_port("tcp://127.0.0.1"))
    while True:
        router.send_multipart(router.recv_multipart())


def tell(folder: Path, endpoint: str) -> str:
    """Medians of 200, taken in turn so that the disk is the same for all."""
    problem, client = PROBLEMS["truss23_14cm"], ar.Client(endpoint, "told")
    client.create(problem.inputs)
    trials = client.ask(200)
    database = sqlite3.connect(folder / "bare.sqlite", isolation_level=None)
    database.executescript("PRAGMA synchronous = FULL; CREATE TABLE results (id, value)")
    spawn = multiprocessing.get_context("spawn")
    ports = spawn.Queue()
    spawn.Process(target=echo, args=[ports], daemon=True).start()
    bare, ours = (zmq.Context.instance().socket(zmq.REQ) for _ in range(2))
    bare.connect(f"tcp://127.0.0.1:{ports.get()}")
    ours.connect(endpoint)

    def round_trip(socket: zmq.Socket, body: bytes) -> None:
        socket.send(body)
        socket.recv()

    times = []
    for trial in trials:
        row = {"id": trial.id, "value": float(problem.function(trial.x))}
        body = msgpack.packb({"v": 1, "op": "tell", "study": "told", "results": [row]})
        times.append([
            seconds(round_trip, ours, body),
            seconds(database.execute, "INSERT INTO results VALUES (:id, :value)", row),
            seconds(round_trip, bare, body),
        ])  # fmt: skip
    told, commit, trip = 1000 * np.median(times, 0)
    return (
        f"{client.status()['calls']} tells took {told:.2f} ms each; "
        f"a bare commit {commit:.2f} ms, a bare round trip {trip:.2f} ms; "
        f"tell / (commit + trip) = {told / (commit + trip):.2f}"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (busy, crowd, status, tell)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch, served(Path(scratch)) as address:
            print(parts[name](Path(scratch), address), flush=True)
