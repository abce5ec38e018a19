"""Watches one solver run, as a process of its own: `python supervisor.py FOLDER`.

It outlives a killed askrel, so a run that is under way still ends, within its time-out, and
leaves a record of how. A second supervisor on the same folder waits for the first. This file
imports nothing from askrel, so that it starts at once.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock

CONTROL = ".askrel"  # the folder, inside a run's, for the files below
JOB, LOCK, STARTED, STOP, OUTCOME = "job.json", "lock", "started", "stop", "outcome.json"
_MARK = "ASKREL_RUN"
_GRACE = 2.0  # seconds between asking a process to end and killing it


def supervise(folder: Path) -> None:
    control = folder / CONTROL
    with FileLock(control / LOCK):
        job = json.loads((control / JOB).read_text())
        if (control / OUTCOME).exists():
            return
        if (control / STARTED).exists():  # its supervisor died: leave no orphan behind
            _end_tree(None, job["ticket"])
            return
        (control / STARTED).touch()
        outcome = _run(job, folder)
        if outcome is not None:
            # A record of the end must not reach the disk before the outputs do.
            for name in job["outputs"]:
                with contextlib.suppress(OSError), (folder / name).open("r+b") as file:
                    os.fsync(file.fileno())
            (control / "draft").write_text(json.dumps(outcome))
            (control / "draft").replace(control / OUTCOME)


def _run(job: dict[str, Any], folder: Path) -> dict[str, Any] | None:
    """How the run ended, or None if it was called off."""
    stop = folder / CONTROL / STOP
    signalled: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: signalled.append(number))
    with (folder / job["stdout"]).open("wb") as out, (folder / job["stderr"]).open("wb") as err:
        try:
            process = subprocess.Popen(
                job["command"],
                cwd=folder,
                env=os.environ | {_MARK: job["ticket"], "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except OSError as error:
            return {"error": f"{Path(job['command'][0]).name} cannot be started: {error.strerror}"}
    deadline = time.monotonic() + (job["timeout"] or float("inf"))
    while True:
        with contextlib.suppress(subprocess.TimeoutExpired):
            code = process.wait(0.1)
            if code and signalled:  # a scheduler ended the whole job, which is no solver error
                return None
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            return {"error": f"the solver {how}" if code else None}
        if signalled or stop.exists():
            _end_tree(process.pid, job["ticket"])
            return None
        if time.monotonic() > deadline:
            _end_tree(process.pid, job["ticket"])
            return {"error": f"the solver timed out after {job['timeout']:g} s"}


def _end_tree(pid: int | None, ticket: str) -> None:
    """End the run's processes: its descendants, its group, and any that carry its mark."""
    for ending in (psutil.Process.terminate, psutil.Process.kill):
        family = set()
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                in_group = hasattr(os, "getpgid") and os.getpgid(process.pid) == pid
                if process.pid == pid or in_group or process.environ().get(_MARK) == ticket:
                    family |= {process, *process.children(recursive=True)}
        for process in family:
            with contextlib.suppress(psutil.Error):
                ending(process)
        deadline = time.monotonic() + _GRACE
        while any(map(_alive, family)) and time.monotonic() < deadline:
            time.sleep(0.02)


def _alive(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


if __name__ == "__main__":
    supervise(Path(sys.argv[1]))
