"""Which images a command line means, and where the result of each goes."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from uotcli.errors import InputError
from uotcli.files.images import IMAGE_SUFFIXES, output_suffix


@dataclass(frozen=True)
class Job:
    source: Path
    output: Path


@dataclass(frozen=True)
class Batch:
    jobs: list[Job]
    several: bool  # a bad file is then reported and passed over
    folder: Path


def plan_batch(named: Sequence[Path], output: str | None, ending: str, *, resuming: bool) -> Batch:
    """Outputs are named after their source, with `ending`, unless a single source is given a file to write."""
    several = len(named) > 1 or os.path.isdir(named[0])
    names_folder = output is None or output.endswith(("/", os.sep)) or os.path.isdir(output)
    if output is not None and not names_folder:
        if not several:
            return Batch([Job(named[0], Path(output))], False, Path(output).parent)
        if os.path.lexists(output) or Path(output).suffix.lower() in IMAGE_SUFFIXES:
            raise InputError(f"{output}: with several images the output must be a folder")
    folder = Path(output or ".")
    sources = list({os.path.realpath(path): path for entry in named for path in _images_in(entry)}.values())
    if resuming:  # an earlier attempt's results may lie among the sources
        results = {os.path.realpath(job.output) for job in _jobs(sources, folder, ending)}
        sources = [source for source in sources if os.path.realpath(source) not in results]
    return Batch(_jobs(sources, folder, ending), several, folder)


def refuse_clashes(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    taken = {_identity(path): path for path in inputs if path}
    written: set[object] = set()
    for output in filter(None, outputs):
        identity = _identity(output)
        if identity in taken:
            raise InputError(f"{output}: would overwrite the input {taken[identity]}; choose another output")
        if identity in written:
            raise InputError(f"{output}: is named for two different outputs")
        written.add(identity)


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _images_in(entry: Path) -> list[Path]:
    if not os.path.isdir(entry):
        return [entry]
    try:
        names = sorted(name for name in os.listdir(entry) if not name.startswith("."))
    except OSError as error:
        raise InputError(f"{entry}: cannot be listed: {error.strerror}") from error
    images = [entry / name for name in names if Path(name).suffix.lower() in IMAGE_SUFFIXES]
    if not (images := [path for path in images if not path.is_dir()]):
        raise InputError(f"{entry}: holds no images")
    return images


def _jobs(sources: list[Path], folder: Path, ending: str) -> list[Job]:
    """Sources with one stem are told apart by their paths alone, so that a resumed batch finds the same names."""
    choices = [_labels(source) for source in sources]
    levels = [0] * len(sources)
    for _ in range(3):
        uses = Counter(labels[level].casefold() for labels, level in zip(choices, levels, strict=True))
        levels = [level + (uses[labels[level].casefold()] > 1) for labels, level in zip(choices, levels, strict=True)]
    return [
        Job(source, folder / f"{labels[level]}{ending}{output_suffix(source)}")
        for source, labels, level in zip(sources, choices, levels, strict=True)
    ]


def _labels(source: Path) -> tuple[str, ...]:
    whole, typed = Path(os.path.abspath(source)), f"{source.stem}_{source.suffix[1:]}"
    return (
        source.stem,
        typed,
        f"{whole.parent.name}_{typed}",
        f"{source.stem}_{hashlib.sha256(whole.as_uri().encode()).hexdigest()[:10]}",
    )
