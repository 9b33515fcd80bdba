"""Goes through a batch: reads ahead, passes over what exists, and keeps one bad file from stopping the rest."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Union

from uotcli.cli.pictures.naming import Batch, Item
from uotcli.cli.report import Exit, Reporter
from uotcli.errors import InputError, UotError, is_out_of_memory
from uotcli.files.images import Picture, check_image_output, read_image
from uotcli.files.pipes import PIPE
from uotcli.files.video import check_video_output, video_suffix

if TYPE_CHECKING:
    from uotcli.files.video.clip import Clip

Media = Union[Picture, "Clip"]


class BatchRunner:
    def __init__(self, batch: Batch, reporter: Reporter, *, skip_existing: bool) -> None:
        self.batch, self.reporter = batch, reporter
        self.pending = [item for item in batch.items if not (skip_existing and item.output.is_file())]
        self.failed: set[Item] = set()
        self._reader = ThreadPoolExecutor(1)
        self._ahead: dict[Item, Future[Media]] = {}
        first = batch.items[0].source
        if self.pending and not (batch.several or first == PIPE or os.path.exists(first)):
            raise InputError(f"{first}: no such file or folder")  # a mistyped folder makes -o look like a file
        for item in {item.suffix: item for item in self.pending if not item.output.is_dir()}.values():
            _check_output(item)

    def read_ahead(self, item: Item) -> Future[Media]:
        if item not in self._ahead:
            self._ahead[item] = self._reader.submit(_read, item)
        return self._ahead[item]

    def media(self, items: Sequence[Item]) -> Iterator[tuple[Item, Callable[[], Media]]]:
        """Each item with the call that returns its picture or clip, while the next one is being decoded."""
        for done, item in enumerate(items):
            self.reporter.files_done(done, len(items), item.source.name)
            self.reporter.doing("reading")
            for upcoming in items[done : done + 2]:
                self.read_ahead(upcoming)
            yield item, self._ahead.pop(item).result

    @contextmanager
    def attempting(self, item: Item) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # After any other fault of a GPU, every later file would fail too.
            if not (self.batch.several and (isinstance(error, UotError) or is_out_of_memory(error))):
                raise
            message = str(error) if isinstance(error, UotError) else f"{item.source}: out of memory"
            self.failed.add(item)
            self.reporter.say(f"error: {message}")
            self.reporter.result({"status": "failed", "source": item.source, "error": message}, None)

    def run(self, work: Callable[[Item, Media], Exit]) -> Exit:
        for folder, notes in self.batch.notes.items():
            self.reporter.notes(notes, folder)
        pending = set(self.pending)
        for item in (item for item in self.batch.items if item not in pending):
            summary = {"status": "skipped", "source": item.source, "output": item.output}
            self.reporter.result(summary, None if self.batch.several else f"{item.output}: exists, so it was skipped")
        exits = []
        for item, read in self.media([item for item in self.pending if item not in self.failed]):
            with self.attempting(item):
                self.reporter.notes(read().notes, item.source)
                exits.append(work(item, read()))
        if self.batch.several:
            skipped = len(self.batch.items) - len(pending)
            self.reporter.tell(f"{len(exits)} written, {skipped} skipped, {len(self.failed)} failed")
        return Exit.FAILED if self.failed else max(exits, default=Exit.DONE)


def read_media(path: Path) -> Media:
    if not video_suffix(path):
        return read_image(path)
    from uotcli.files.video.clip import open_clip

    return open_clip(path)


def _read(item: Item) -> Media:
    media = read_media(item.source)
    try:
        _check_output(item, media)
    except InputError as error:
        raise InputError(f"{item.source}: cannot become {error}") from error
    return media


def _check_output(item: Item, media: Media | None = None) -> None:
    if video_suffix(item.source):
        check_video_output(item.output, item.suffix)
    else:
        check_image_output(item.output, media if isinstance(media, Picture) else None, item.suffix)
