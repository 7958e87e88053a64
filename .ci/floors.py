"""Print the lowest version that pyproject.toml allows of Python, and then of each package, as pip takes them."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
project = settings["project"]
extras = [each for extra in project["optional-dependencies"].values() for each in extra]

print(project["requires-python"].removeprefix(">="))
for requirement in (*settings["build-system"]["requires"], *project["dependencies"], *extras):
    if floor := re.match(r"([\w.-]+).*>=\s*([\w.]+)", requirement):
        print(*floor.groups(), sep="==")
    elif requirement not in extras:
        raise SystemExit(f"pyproject.toml: give {requirement} a lowest version")
