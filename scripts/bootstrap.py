"""Run a command in the project's virtual environment, creating or updating it first.

python3 scripts/bootstrap.py bsde-run method=backward_exact payoff=straddle
python3 scripts/bootstrap.py pytest
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
VERSION = (ROOT / ".python-version").read_text().strip()


def suitable_python() -> str:
    probe = f"import sys; sys.exit(not sys.version.startswith('{VERSION}.'))"
    for name in filter(shutil.which, (sys.executable, f"python{VERSION}")):
        if subprocess.run([name, "-c", probe], capture_output=True).returncode == 0:
            return name
    sys.exit(f"bsde-cli needs Python {VERSION}, and found none on the PATH.")


def install() -> None:
    wanted = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(wanted + bytes(ROOT)).hexdigest()
    stamp = VENV / "installed"
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing into {VENV}; this takes a minute or two, once.", file=sys.stderr)
    pip = [str(BIN / "python"), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    for command in (
        [suitable_python(), "-m", "venv", "--clear", str(VENV)],
        [*pip, "--constraint", "constraints.txt", "--editable", ".[dev]"],
    ):
        if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
            sys.exit(f"Set-up failed at: {' '.join(command)}")
    stamp.write_text(digest)


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    install()
    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"
    program = shutil.which(sys.argv[1]) or sys.exit(f"{sys.argv[1]}: no such command")
    if os.name == "nt":  # it has no true exec
        sys.exit(subprocess.call([program, *sys.argv[2:]]))
    os.execv(program, [program, *sys.argv[2:]])


if __name__ == "__main__":
    main()
