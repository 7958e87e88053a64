"""Set jaxladder up in .venv beside this file, then run a first study or the tests. Needs only Python.

python3 quickstart.py demo
python3 quickstart.py test [pytest arguments]
"""

import hashlib
import itertools
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STUDY = "simulate lattice --length 200 --density 0.05:0.4:8 --time 5e3"


def set_up() -> None:
    """Install once, and again whenever the dependencies or the checkout's place change."""
    stamp = ENVIRONMENT / "jaxladder-installed"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing jaxladder into {ENVIRONMENT} ...", file=sys.stderr)
    has_pip = (
        PYTHON.exists() and subprocess.run([PYTHON, "-m", "pip", "-V"], capture_output=True).returncode == 0
    )
    if not has_pip and subprocess.call([sys.executable, "-m", "venv", ENVIRONMENT]):
        sys.exit("Could not make a virtual environment. On Debian and Ubuntu, install python3-venv first.")
    # Compiling every installed module to bytecode would double the wait.
    run("pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check", "--editable", ".[test]")
    stamp.write_text(wanted)


def run(module: str, *arguments: str) -> None:
    # Nothing is compiled on installing, so without cached bytecode every process would compile JAX anew.
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    if code := subprocess.call([PYTHON, "-m", module, *arguments], cwd=ROOT, env=variables):
        sys.exit(code)


def demo() -> None:
    (ROOT / "demo").mkdir(exist_ok=True)
    stem = next(f"run{n}" for n in itertools.count(1) if not any((ROOT / "demo").glob(f"run{n}.*")))
    for command in (f"{STUDY} --out demo/{stem}.nc", f"plot demo/{stem}.nc"):
        print(f"\n$ jaxladder {command}", flush=True)
        run("jaxladder", *command.split())


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script meets whatever Python the user has)
        sys.exit("jaxladder needs Python 3.11 or later.")
    if sys.argv[1:] != ["demo"] and sys.argv[1:2] != ["test"]:
        print(__doc__, file=sys.stderr)
        sys.exit(0 if sys.argv[1:] in (["-h"], ["--help"]) else 2)
    set_up()
    if sys.argv[1] == "demo":
        demo()
    else:
        run("pytest", "-q", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[2:])


if __name__ == "__main__":
    main()
