"""The package as users get it, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT, TRUSS_PF, example


def pip(*arguments):
    command = [
        sys.executable,
        "-m",
        "pip",
        *arguments,
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
    ]
    subprocess.run(command, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_truss(source, tmp_path):
    if source == "git":
        if not (ROOT / ".git").exists():
            pytest.skip("needs a git checkout")
        package = f"git+{ROOT.as_uri()}"
    else:
        ignore = shutil.ignore_patterns(".*", "build", "node_modules", "*.runs")
        pip("wheel", shutil.copytree(ROOT, tmp_path / "source", ignore=ignore), "-w", tmp_path)
        (package,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    pip("install", package, "--target", site)

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert run(sys.executable, "-c", "import askrel; print(askrel.__file__)").startswith(str(site))
    result = json.loads(run(site / "bin/askrel", "run", example("truss", tmp_path), "--json"))
    assert result["converged"]
    assert result["pf"] == pytest.approx(TRUSS_PF, rel=0.1)
