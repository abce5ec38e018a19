"""Ten times the usual size, and the time to start. Each measure has a process of its own."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np

import askrel as ar


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB"


def normals(count):
    return {f"x{k}": ar.Normal(mean=0, std=1) for k in range(count)}


def curved(x):
    u = np.array([*x.values()])
    return 3.5 - u.sum(0) / len(u) ** 0.5 - 0.1 * u[0] ** 2 + 0.3 * np.sin(u[0] + u[1])


def filled(inputs, count, device):
    study = ar.Study(
        normals(inputs), max_calls=10**6, tolerance=0.005 if count > 1000 else 0.1, device=device
    )
    study.tell_many({trial.id: curved(trial.x) for trial in study.ask(count)})
    return study


def many_evaluations(device):
    study = filled(20, 3000, device)
    first = timed(study.ask, 1)
    study.tell_many({trial.id: curved(trial.x) for trial in study.pending})
    return f"{first:.1f} s from nothing, then {timed(study.ask, 1):.1f} s; {peak()} at the peak"


def many_inputs(device):
    study, start = ar.Study(normals(1000), max_calls=2000, device=device), time.perf_counter()
    while not study.done:
        study.tell_many({t.id: 3 - sum(t.x.values()) / 1000**0.5 for t in study.ask()})
    result = study.result()
    ending = "converged" if result.converged else "not converged"
    error = result.pf / 1.3499e-3 - 1
    seconds = time.perf_counter() - start
    return f"{result.calls} calls, {ending}, {error:+.1%}; {seconds:.0f} s, {peak()}"


def large_batch(device):
    filled(10, 20, device).ask(1)  # loads the libraries
    whole, study = timed(filled(10, 20, device).ask, 256), filled(10, 20, device)
    singly = sum(timed(study.ask, 1) for _ in range(256))
    return f"{whole:.2f} s, against {singly:.1f} s with no tell between"


def many_stored(_):
    with tempfile.TemporaryDirectory() as folder:
        studies, sizes = [], []
        for count in (100, 10**5, 10**6):
            path = Path(folder, f"{count}.askrel")
            with ar.Study(normals(10), "mc", tolerance=0.005, max_calls=count, path=path) as study:
                seconds = timed(lambda study=study: ar.run(study, curved, vectorized=True))
            sizes.append(f"{path.stat().st_size / count:.0f}")
            studies.append(ar.Study.open(path, max_calls=count + 100))
        trials = zip(studies[0].ask(100), studies[2].ask(100), strict=True)
        times = [
            (timed(studies[0].tell, a, 1.0), timed(studies[2].tell, b, 1.0)) for a, b in trials
        ]
    few, many = (1e3 * median(column) for column in zip(*times, strict=True))
    return (
        f"run in {seconds:.0f} s; a `tell` takes {many:.2f} ms, against {few:.2f} ms with 100; "
        f"{sizes[2]} bytes each, against {sizes[1]} with 100,000"
    )


def starting(_):
    def python(*arguments):
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        study, table = Path(folder, "study.toml"), Path(folder, "results.csv")
        python("-m", "askrel", "init", study)
        python("-m", "askrel", "ask", study, "-n", "8")
        commands = [["-c", "import torch"], ["-c", "import askrel"], ["-m", "askrel", "--help"]]
        commands.append(["-m", "askrel", "tell", study, table])
        rounds = []
        for trial in range(1, 8):
            table.write_text(f"id,sag\n{trial},0.02\n")
            rounds.append([timed(python, *command) for command in commands])
    torch, *ours = map(median, zip(*rounds, strict=True))
    shares = ", ".join(f"{seconds / torch:.2f}" for seconds in ours)
    return f"{shares} of `import torch` ({torch:.2f} s)"


MEASURES = {
    "`ask` with 3,000 evaluations of 20 inputs": many_evaluations,
    "A whole study of 1,000 inputs, on a plane": many_inputs,
    "`ask(256)`, and 256 single asks": large_batch,
    "A million stored evaluations of 10 inputs": many_stored,
    "`import askrel`, `askrel --help`, `askrel tell`": starting,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=", ".join(f.__name__ for f in MEASURES.values()))
    parser.add_argument("--device", default="cpu", choices=["cpu", "cuda"])
    args = parser.parse_args()
    print("| Measure | Figure |\n|---|---|")
    for label, measure in MEASURES.items():
        if not args.only or measure.__name__ in args.only:
            with ProcessPoolExecutor(1) as pool:
                print(f"| {label} | {pool.submit(measure, args.device).result()} |", flush=True)


if __name__ == "__main__":
    main()
