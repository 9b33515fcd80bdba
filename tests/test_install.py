"""The package as users get it: built, and installed away from the checkout."""

import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from dense import Dense
from packaging.requirements import Requirement
from PIL import Image
from support import INSTRUCTION_SETS, ROOT, levels_apart, photo, pixels, strict_json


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


def link_requirements(site, package, extras=()):
    """Links in what pip would install for a package, from this environment."""
    for requirement in map(Requirement, package.requires or []):
        marker = requirement.marker
        if marker and not any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            continue
        needed = metadata.distribution(requirement.name)
        assert requirement.specifier.contains(needed.version, prereleases=True), requirement
        tops = {file.parts[0] for file in needed.files} - {"..", "__pycache__", *os.listdir(site)}
        for top in tops:
            (site / top).symlink_to(needed.locate_file(top))
        if tops or requirement.extras:
            link_requirements(site, needed, requirement.extras)


def installed(requirement, **environment):
    """Installs it with no extras, and returns a function that runs its `uot` and returns the summary."""
    site = Path("site").resolve()
    options = "--no-deps", "--no-build-isolation", "--no-cache-dir", "--target", site
    run(sys.executable, "-m", "pip", "install", *options, requirement, **environment)
    assert (site / "uotcli" / "py.typed").exists()
    (package,) = metadata.distributions(name="uotcli", path=[str(site)])
    link_requirements(site, package)
    # With -S, neither the extras nor an editable install of the checkout can fill in for what is missing.
    command = sys.executable, "-S", site / "bin" / "uot"
    return lambda *arguments: strict_json(run(*command, *arguments, "--json", PYTHONPATH=str(site)))


def assert_does_each_job(uot, clouds, kernel):
    assert not any(uot("info")["extras"].values())

    solved = uot("solve", "a.npy", "b.npy", "-o", "run")
    dense = Dense(*clouds, solved["eps"], solved["rho_source"], solved["rho_target"])
    assert solved["kernel"] == kernel and dense.residual(np.load("run/f.npy"), np.load("run/g.npy")) <= solved["tol"]

    np.save("shifted.npy", clouds[0] + [3, 4])
    assert uot("distance", "a.npy", "shifted.npy")["value"] == pytest.approx(5, rel=0.01)

    picture, target = photo("chelsea.png", 300, 200), pixels("tgt.png")
    Image.fromarray(picture).save("cat.png")
    assert uot("transfer", "cat.png", "tgt.png", "--rho", "inf", "-o", "look.jpg")["converged"]
    before, after = (np.abs(rgb.mean((0, 1)) - target.mean((0, 1))).max() for rgb in (picture, pixels("look.jpg")))
    assert after < before / 3

    Image.fromarray((picture[10:, 20:] * [0.7, 0.8, 0.9]).astype(np.uint8)).save("cold.png")
    assert uot("match", "cold.png", "cat.png", "-o", "matched.png")["shared"] > 0.5
    assert levels_apart(pixels("matched.png"), picture[10:, 20:]).mean() < 2


@pytest.mark.slow
def test_a_wheel_built_from_the_source_archive(uot, clouds, photos, source):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)
    (wheel,) = Path("dist").glob("*.whl")
    assert_does_each_job(installed(wheel), clouds, "native" if INSTRUCTION_SETS else "cached")


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.slow
def test_a_git_url_on_a_machine_without_a_compiler(uot, clouds, photos, source):
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "-m", "Source"]):
        run("git", "-C", source, *identity, *step)
    assert_does_each_job(installed(f"git+{source.as_uri()}", CC="false"), clouds, "cached")
