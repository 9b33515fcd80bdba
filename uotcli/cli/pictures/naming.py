"""Which images a command line means, and where the result of each goes."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from uotcli.cli.pictures.settings import BatchSettings
from uotcli.errors import InputError
from uotcli.files.images import IMAGE_SUFFIXES, format_of, output_suffix, raw_notes
from uotcli.files.pipes import PIPE
from uotcli.files.video import VIDEO_SUFFIXES, video_suffix


@dataclass(frozen=True)
class Item:
    source: Path
    partner: Path  # the target or the LUT
    output: Path
    suffix: str  # of the output's format, which stdout's name does not tell


@dataclass(frozen=True)
class Batch:
    items: list[Item]
    several: bool  # a bad file is then reported and passed over
    folder: Path
    notes: dict[Path, tuple[str, ...]] = field(default_factory=dict)  # on the folders that were named


def plan_batch(settings: BatchSettings, partner: Path, link: str, *, paired: bool = False) -> Batch:
    """An output is named SOURCE, `link`, PARTNER, unless a single source is given a file to write."""
    named = settings.sources
    several = len(named) > 1 or os.path.isdir(named[0])
    output = "-" if settings.output is None and list(named) == [PIPE] else settings.output
    if settings.format and output not in (None, "-") and not (several or _names_folder(output)):
        raise InputError("--format is for stdout and folders; a file's format follows from its name")
    if output == "-" and (several or settings.report.json):
        raise InputError(
            f"-o -: stdout takes {'one image, not several' if several else 'the image or --json, not both'}"
        )
    partners = media_in(partner) if paired else [partner]
    if output is not None and not _names_folder(output):
        if not several:
            suffix = _suffix_for(named[0], settings.format) if output == "-" else Path(output).suffix
            return Batch(
                [Item(named[0], _paired(named, partners)[0] if paired else partner, Path(output), suffix)],
                False,
                Path(output).parent,
            )
        if os.path.lexists(output) or Path(output).suffix.lower() in IMAGE_SUFFIXES + VIDEO_SUFFIXES:
            raise InputError(f"{output}: with several images the output must be a folder")
    folder = Path(output or ".")
    sources = list({os.path.realpath(path): path for entry in named for path in media_in(entry)}.values())
    if settings.skip_existing:  # an earlier attempt's results may lie among the sources
        stems = {f"{label}{link}{stem_of(other)}" for label in _distinct_labels(sources) for other in partners}
        sources = [s for s in sources if s.stem not in stems or _identity(s.parent) != _identity(folder)]
    others = _paired(sources, partners) if paired else partners * len(sources)
    items = []
    for source, label, other in zip(sources, _distinct_labels(sources), others, strict=True):
        suffix = _suffix_for(source, settings.format)
        items.append(Item(source, other, folder / f"{label}{link}{stem_of(other)}{suffix}", suffix))
    return Batch(items, several, folder, {entry: raw_notes(files_in(entry)) for entry in named})


def stem_of(path: Path) -> str:
    return "stdin" if path == PIPE else Path(os.path.abspath(path)).name if os.path.isdir(path) else path.stem


def media_in(entry: Path) -> list[Path]:
    """A file, or a folder's images; its videos only if it has no image, since phones put one beside each photo."""
    if not os.path.isdir(entry):
        return [entry]
    paths = files_in(entry)
    for suffixes in (IMAGE_SUFFIXES, VIDEO_SUFFIXES):
        if found := [path for path in paths if path.suffix.lower() in suffixes and not path.is_dir()]:
            return found
    raise InputError(": ".join([f"{entry}: holds no images", *raw_notes(paths)]))


def files_in(entry: Path) -> list[Path]:
    """Those that are not hidden, if it is a folder."""
    try:
        names = sorted(os.listdir(entry)) if os.path.isdir(entry) else []
    except OSError as error:
        raise InputError(f"{entry}: cannot be listed: {error.strerror}") from error
    return [entry / name for name in names if not name.startswith(".")]


def refuse_clashes(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    inputs = list(inputs)
    if inputs.count(PIPE) > 1:
        raise InputError("-: only one input can come from stdin")
    taken = {_identity(path): path for path in inputs if path and path != PIPE}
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


def _names_folder(output: str) -> bool:
    return output != "-" and (output.endswith(("/", os.sep)) or os.path.isdir(output))


def _suffix_for(source: Path, format: str | None) -> str:
    if format:
        return "." + format.removeprefix(".")
    found = format_of(source) if source == PIPE else None
    return video_suffix(source) or output_suffix(Path("stdin" + found.suffixes.split()[0]) if found else source)


def _paired(sources: Sequence[Path], targets: list[Path]) -> list[Path]:
    by_stem = {target.stem.casefold(): target for target in targets}
    by_name = {target.name.casefold(): target for target in targets}
    found = [by_name.get(source.name.casefold()) or by_stem.get(source.stem.casefold()) for source in sources]
    if all(found):
        return list(filter(None, found))
    # Where some names agree and their places do not, a file is missing, and all after it would be paired wrongly.
    if len(sources) == len(targets) and all(
        named in (None, placed) for named, placed in zip(found, targets, strict=True)
    ):
        return targets
    raise InputError(
        f"{sources[found.index(None)]}: --pair finds no target of this name, "
        f"and the {len(sources)} sources and {len(targets)} targets cannot be paired in order"
    )


def _distinct_labels(sources: list[Path]) -> list[str]:
    """Sources with one stem are told apart by their paths alone, so that a resumed batch finds the same names."""
    choices = [_labels(source) for source in sources]
    levels = [0] * len(sources)
    for _ in range(3):
        uses = Counter(labels[level].casefold() for labels, level in zip(choices, levels, strict=True))
        levels = [level + (uses[labels[level].casefold()] > 1) for labels, level in zip(choices, levels, strict=True)]
    return [labels[level] for labels, level in zip(choices, levels, strict=True)]


def _labels(source: Path) -> tuple[str, ...]:
    whole, typed = Path(os.path.abspath(source)), f"{source.stem}_{source.suffix[1:]}"
    return (
        stem_of(source),
        typed,
        f"{whole.parent.name}_{typed}",
        f"{source.stem}_{hashlib.sha256(whole.as_uri().encode()).hexdigest()[:10]}",
    )
