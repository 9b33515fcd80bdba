"""Goes through a batch: reads ahead, passes over what exists, and keeps one bad file from stopping the rest."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from uotcli.cli.pictures.naming import Batch, Job
from uotcli.cli.report import Exit, Reporter
from uotcli.errors import InputError, UotError, is_out_of_memory
from uotcli.files.images import Picture, check_image_output, read_image
from uotcli.files.pipes import PIPE
from uotcli.files.video import Clip, check_video_output, open_clip, video_suffix

Media = Picture | Clip


class BatchRunner:
    def __init__(self, batch: Batch, reporter: Reporter, *, skip_existing: bool) -> None:
        self.batch, self.reporter = batch, reporter
        self.pending = [job for job in batch.jobs if not (skip_existing and job.output.is_file())]
        self.failed: set[Job] = set()
        self._reader = ThreadPoolExecutor(1)
        self._ahead: dict[Job, Future[Media]] = {}
        first = batch.jobs[0].source
        if self.pending and not (batch.several or first == PIPE or os.path.exists(first)):
            raise InputError(f"{first}: no such file or folder")  # a mistyped folder makes -o look like a file
        for job in {job.suffix: job for job in self.pending if not job.output.is_dir()}.values():
            _check_output(job)

    def read_ahead(self, job: Job) -> Future[Media]:
        if job not in self._ahead:
            self._ahead[job] = self._reader.submit(_read, job)
        return self._ahead[job]

    def media(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Callable[[], Media]]]:
        """Each job with the call that returns its picture or clip, while the next one is being decoded."""
        for done, job in enumerate(jobs):
            self.reporter.files_done(done, len(jobs), job.source.name)
            self.reporter.doing("reading")
            for upcoming in jobs[done : done + 2]:
                self.read_ahead(upcoming)
            yield job, self._ahead.pop(job).result

    @contextmanager
    def attempting(self, job: Job) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # After any other fault of a GPU, every later file would fail too.
            if not (self.batch.several and (isinstance(error, UotError) or is_out_of_memory(error))):
                raise
            message = str(error) if isinstance(error, UotError) else f"{job.source}: out of memory"
            self.failed.add(job)
            self.reporter.say(f"error: {message}")
            self.reporter.result({"status": "failed", "source": job.source, "error": message}, None)

    def run(self, work: Callable[[Job, Media], Exit]) -> Exit:
        for folder, notes in self.batch.notes.items():
            self.reporter.notes(notes, folder)
        pending = set(self.pending)
        for job in (job for job in self.batch.jobs if job not in pending):
            summary = {"status": "skipped", "source": job.source, "output": job.output}
            self.reporter.result(summary, None if self.batch.several else f"{job.output}: exists, so it was skipped")
        exits = []
        for job, read in self.media([job for job in self.pending if job not in self.failed]):
            with self.attempting(job):
                self.reporter.notes(read().notes, job.source)
                exits.append(work(job, read()))
        if self.batch.several:
            skipped = len(self.batch.jobs) - len(pending)
            self.reporter.tell(f"{len(exits)} written, {skipped} skipped, {len(self.failed)} failed")
        return Exit.FAILED if self.failed else max(exits, default=Exit.DONE)


def read_media(path: Path) -> Media:
    return open_clip(path) if video_suffix(path) else read_image(path)


def _read(job: Job) -> Media:
    media = read_media(job.source)
    try:
        _check_output(job, media)
    except InputError as error:
        raise InputError(f"{job.source}: cannot become {error}") from error
    return media


def _check_output(job: Job, media: Media | None = None) -> None:
    if video_suffix(job.source):
        check_video_output(job.output, job.suffix)
    else:
        check_image_output(job.output, media if isinstance(media, Picture) else None, job.suffix)
