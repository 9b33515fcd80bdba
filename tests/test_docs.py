"""Runs the manual: each page's `sh` and `python` blocks in order, in a folder that has the sample files."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
from support import ROOT

from uotcli.cli.main import uot as group

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S)


def link_samples():
    for name in ("sample_images", "sample_clouds"):
        Path(name).symlink_to(ROOT / name)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(uot, page):
    link_samples()
    names, path = {}, f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in blocks(page):
        if "ffmpeg" in code and not shutil.which("ffmpeg") and not os.environ.get("CI"):
            pytest.skip("ffmpeg is not installed")
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif re.fullmatch(r"(uot [\w ./=-]+\n)+", code):  # spares each line the import of torch
            for line in code.splitlines():
                uot(*shlex.split(line)[1:])
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True, env={**os.environ, "PATH": path})


@pytest.mark.skipif(not shutil.which("ffmpeg") and not os.environ.get("CI"), reason="ffmpeg is not installed")
def test_the_ffmpeg_recipe_keeps_a_tagged_clips_colours(uot):
    link_samples()
    uot("transfer", "sample_images/pan.mp4", "sample_images/chelsea.png", "-o", "by_uot.mp4", "--lut", "film.cube")
    (recipe,) = (
        code for _, code in blocks(ROOT / "docs" / "video.md") if code.startswith("ffmpeg") and "lut3d" in code
    )
    subprocess.run(["bash", "-c", recipe], check=True)
    planes = []
    for name in ("by_uot.mp4", "by_ffmpeg.mp4"):
        with av.open(name) as container:
            frame, context = next(container.decode(video=0)), container.streams.video[0].codec_context
            assert (context.colorspace, context.color_primaries, context.color_trc, context.color_range) == (1, 1, 1, 1)
            planes.append(frame.to_ndarray(format="yuv444p").astype(float))
    assert np.abs((planes[0] - planes[1]).mean((1, 2))).max() < 0.5  # ffmpeg's defaults are nearly 2 off


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_flag_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    flags = {flag for command in group.commands.values() for option in command.params for flag in option.opts[:1]}
    assert [flag for flag in flags if flag.startswith("-") and flag not in manual] == []


def test_shell_completion_offers_flags():
    environment = {
        **os.environ,
        "_UOT_COMPLETE": "bash_complete",
        "COMP_WORDS": "uot transfer --str",
        "COMP_CWORD": "2",
    }
    assert (
        b"--strength" in subprocess.run([sys.executable, "-m", "uotcli"], env=environment, capture_output=True).stdout
    )


@pytest.mark.slow
def test_the_papers_experiments_run_in_quick_mode(tmp_path):
    command = [sys.executable, ROOT / "benchmarks" / "paper.py", "--quick", "--figures", tmp_path]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert printed.count("\n### ") == 6 and "nan" not in printed
    assert sorted(os.listdir(tmp_path)) == sorted(path.name for path in (ROOT / "docs" / "figures").glob("paper_*"))
