"""`askrel init`: a study to start from."""

import os
import re
from importlib import resources
from pathlib import Path

from askrel.errors import InputError


def init(path: Path) -> None:
    """`path` is the study file, or a folder for it."""
    path = path if path.suffix.lower() == ".toml" else path / "study.toml"
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    files = {
        "study.toml": path,
        "solver.txt": path.with_name(f"{name}_solver.py"),
        "deck.txt": path.with_name(f"{name}_deck.txt"),
    }
    for taken in filter(os.path.lexists, [*files.values(), path.with_suffix(".askrel")]):
        raise InputError(f"{taken} exists already, and nothing was written: give another name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for source, target in files.items():
            text = resources.files("askrel.cli").joinpath("starter", source).read_text("utf-8")
            with target.open("x", encoding="utf-8") as file:
                file.write(text.replace("STUDY", "NAME.toml").replace("NAME", name))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    print(f"Wrote {', '.join(map(str, files.values()))}. Try:")
    print(*(f"  askrel {command} {path}" for command in ("check", "run", "report")), sep="\n")
