"""The package as users get it: built, and installed away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import INSTRUCTION_SETS, ROOT, strict_json


def run(*command, **environment):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env={**os.environ, **environment})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(ROOT / "uotcli", copy / "uotcli", ignore=shutil.ignore_patterns("*.so", "*.pyd", "__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def kernel_after_installing(requirement, **environment):
    site = Path("site").resolve()
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-cache-dir",
        "--target",
        site,
        requirement,
        **environment,
    )
    assert (site / "uotcli" / "py.typed").exists()
    # Without `site`, an editable install of the checkout cannot fill in for missing files.
    path = os.pathsep.join([str(site), *(entry for entry in sys.path if entry.endswith("-packages"))])
    command = (sys.executable, "-S", site / "bin" / "uot")
    assert strict_json(run(*command, "transfer", "src.png", "tgt.png", "--json", PYTHONPATH=path))["converged"]
    return strict_json(run(*command, "solve", "a.npy", "b.npy", "--json", PYTHONPATH=path))["kernel"]


@pytest.mark.slow
def test_a_wheel_built_from_the_source_archive(uot, clouds, photos, source):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)
    (wheel,) = Path("dist").glob("*.whl")
    assert kernel_after_installing(wheel) == ("native" if INSTRUCTION_SETS else "cached")


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.slow
def test_a_git_url_on_a_machine_without_a_compiler(uot, clouds, photos, source):
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "-m", "Source"]):
        run("git", "-C", source, *identity, *step)
    assert kernel_after_installing(f"git+{source.as_uri()}", CC="false") == "cached"
