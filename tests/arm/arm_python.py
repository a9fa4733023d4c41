"""Sets up an arm64 Python that runs under qemu: `python arm_python.py FOLDER`, which tox calls.

The Python is Debian's, as on Raspberry Pi OS. It comes from this machine's own apt sources, and is only unpacked, so
this needs no root and leaves the system as it is. FOLDER gets two virtual environments of aarch64 wheels: `full` has
what `pip install` gives, and `small` has only what requirements-rig.txt lists.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

SMALL = Path(__file__).parents[2] / "requirements-rig.txt"
PACKAGES = ["python3-minimal", "libpython3-stdlib", "libstdc++6"]
SOURCE_ONLY = ["pi-plates"]  # pure Python, but pip takes only wheels for another platform
OLDEST_GLIBC = 17  # 2.17 is the first that ran on aarch64
PIP = [sys.executable, "-m", "pip", "--quiet"]
FACTS = """
import os, site, sysconfig
print(os.confstr("CS_GNU_LIBC_VERSION"), sysconfig.get_python_version(), site.getsitepackages()[0], sep="\\n")
"""
# The system's hooks are cleared, since they would empty or refresh the system's own caches.
APT = """
APT::Architecture "arm64";
#clear APT::Architectures;
APT::Architectures {{ "arm64"; }};
APT::Sandbox::User "{user}";
Dir::State "{folder}";
Dir::State::status "{folder}/status";
Dir::Cache "{folder}";
Dir::Log "{folder}";
#clear APT::Update;
#clear DPkg;
"""


def call(*command: str | Path) -> str:
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def unpack_debian(root: Path, scratch: Path) -> None:
    """Apt gets a state of its own in which nothing is installed, so it downloads every dependency too."""
    for name in ("lists", "archives"):
        (scratch / name / "partial").mkdir(parents=True)
    (scratch / "status").touch()
    (settings := scratch / "apt.conf").write_text(APT.format(folder=scratch, user=scratch.owner()))
    apt = ["apt-get", "-qq", "--config-file", str(settings)]
    call(*apt, "update", "--error-on=any")
    call(*apt, "install", "--download-only", "--no-install-recommends", *PACKAGES)
    for package in scratch.glob("archives/*.deb"):
        call("dpkg-deb", "--extract", package, root)


def make_environment(folder: Path, root: Path) -> Path:
    """Its `python` is a script that starts qemu. That is also its `sys.executable`, so child processes are ARM too."""
    (python := folder / "bin" / "python").parent.mkdir(parents=True)
    (folder / "pyvenv.cfg").write_text(f"home = {root / 'usr/bin'}\ninclude-system-site-packages = false\n")
    qemu = [
        shutil.which("qemu-aarch64"),
        "-cpu",
        "cortex-a53",
        "-L",
        root,
        "-0",
        python,
        root / "usr/bin/python3",
    ]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, qemu))} "$@"\n')
    python.chmod(0o755)
    return python


def install(python: Path, *arguments: str | Path) -> None:
    """This machine's pip chooses the wheels that suit that Python, which is much quicker than a pip under qemu."""
    glibc, version, target = call(python, "-c", FACTS).splitlines()
    minors = range(int(glibc.split(".")[1]), OLDEST_GLIBC - 1, -1)
    tags = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
    choice = [
        *(f"--platform={tag}_aarch64" for tag in tags),
        f"--python-version={version}",
        "--only-binary=:all:",
    ]
    call(
        *PIP, "install", "--no-compile", "--root-user-action=ignore", "--target", target, *choice, *arguments
    )


def main(folder: Path, wheel: Path) -> None:
    for tool, package in {"qemu-aarch64": "qemu-user", "apt-get": "apt", "dpkg-deb": "dpkg"}.items():
        if not shutil.which(tool):
            sys.exit(f"The ARM tests need {tool}, from Debian's package {package}.")
    root = folder / "debian"
    root.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        unpack_debian(root, Path(scratch))
        call(*PIP, "wheel", "--no-deps", "--wheel-dir", scratch, *SOURCE_ONLY)
        install(make_environment(folder / "full", root), "--find-links", scratch, wheel)
        install(small := make_environment(folder / "small", root), "--find-links", scratch, "-r", SMALL)
        install(small, "--no-deps", "--upgrade", wheel)  # or pip warns that it has a bin/ there already


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), Path(os.environ["TOX_PACKAGE"]))
