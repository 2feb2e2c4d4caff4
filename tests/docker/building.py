"""Builds the image on any machine with a Docker engine, also one that can pull no image."""

import base64
import io
import os
import re
import shlex
import shutil
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
IMAGE, BASE, HOME_MADE_BASE = "meolut:test", "debian:12-slim", "meolut-base:test"
_PASSED = re.compile(r"(?i)(https?|no)_proxy|PIP_(EXTRA_)?INDEX_URL|PIP_TRUSTED_HOST")


def run(*command, check=True, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert not (check and result.returncode), result.stdout[-3000:] + result.stderr[-3000:]
    return result


@cache
def compose():
    """Version 2 if the machine has it, or conda-forge can give it."""
    if not run("docker", "compose", "version", check=False).returncode:
        return ["docker", "compose"]
    program = ROOT / "build/compose/bin/docker-compose"
    if not program.exists() and shutil.which("micromamba"):
        run("micromamba", "create", "--yes", "--prefix", program.parents[1], "-c", "conda-forge", "docker-compose>=2")
    return [program if program.exists() else "docker-compose"]


def mirror_settings():
    """This machine's, by the names that docker/with-mirrors reads."""
    listed = (line.split("=", 1) for line in run(ROOT / ".venv/bin/pip", "config", "list").stdout.splitlines())
    pip = {"PIP_" + key.split(".")[-1].upper().replace("-", "_"): value.strip("'") for key, value in listed}
    variables = {name: value for name, value in (pip | dict(os.environ)).items() if _PASSED.fullmatch(name)}
    acquire = [
        line for line in run("apt-config", "dump").stdout.splitlines() if re.match(r"Acquire::https?::Proxy", line)
    ]
    certificates = Path("/usr/local/share/ca-certificates").rglob("*.crt")
    files = {
        "env": "".join(f"{name}={shlex.quote(value)}\n" for name, value in variables.items()),
        "apt.conf": "".join(f"{line}\n" for line in acquire),
        "certificates.pem": "".join(path.read_text() + "\n" for path in certificates),
    }
    if mirror := debian_mirror():
        files["sources.list"] = f"deb {mirror} bookworm main\n"
    return files


def debian_mirror():
    targets = run("apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)").stdout.split(
        "\n"
    )
    return next((line.split()[1] for line in targets if line.startswith("bookworm ") and "docker" not in line), None)


def _packed(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text.encode())
            archive.addfile(member, io.BytesIO(text.encode()))
    # Without gzip's own time stamp the argument stays the same, and so do the cached layers.
    return base64.b64encode(buffer.getvalue()[:4] + bytes(4) + buffer.getvalue()[8:]).decode()


def _base():
    for name in (BASE, HOME_MADE_BASE):
        if not run("docker", "image", "inspect", name, check=False).returncode:
            return name
    if not run("timeout", "90", "docker", "pull", BASE, check=False).returncode:
        return BASE
    run(ROOT / "scripts/install-debian-packages", "debootstrap")
    sudo = ["sudo"] * bool(os.getuid())
    with tempfile.TemporaryDirectory() as name:
        root = Path(name, "root")
        try:
            run(*sudo, "debootstrap", "--variant=minbase", "bookworm", root, *filter(None, [debian_mirror()]))
            # The image names Debian's own archive, whichever mirror it came from.
            run(*sudo, "tee", root / "etc/apt/sources.list", input="deb http://deb.debian.org/debian bookworm main\n")
            left_out = [
                f"--exclude=./{path}"
                for path in ("var/cache/apt/*", "var/lib/apt/lists/*", "var/log/*", "etc/resolv.conf", "etc/hostname")
            ]
            run(*sudo, "tar", "-C", root, *left_out, "-cf", f"{name}/base.tar", ".")
            run("docker", "import", f"{name}/base.tar", HOME_MADE_BASE)
        finally:
            run(*sudo, "rm", "-rf", root)
    return HOME_MADE_BASE


def build():
    """Returns the variables with which Compose builds the same."""
    values = {"BASE": _base(), "MIRRORS": _packed(mirror_settings())}
    arguments = [f"--build-arg={name}={value}" for name, value in values.items()]
    run("docker", "build", "--network", "host", *arguments, "-f", ROOT / "docker/Dockerfile", "-t", IMAGE, ROOT)
    return {f"MEOLUT_{name}": value for name, value in values.items()}


if __name__ == "__main__":
    build()
