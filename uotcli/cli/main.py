"""The `uot` command: its subcommands, and the one place where errors become messages and exit statuses."""

import ctypes
import gc
import os
import signal
import sys
import time
from collections import UserDict
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from types import FrameType
from typing import Any

import click

from uotcli import __version__
from uotcli.cli.report import Exit, say, spell_out_what_streams_lack
from uotcli.errors import InputError, UotError, machine_failure

COMMANDS = ("transfer", "match", "solve", "track", "distance", "barycenter", "apply", "plot", "info")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
SAVING_SECONDS = 10  # for this long after a signal, further ones do not disturb the saving


class _Commands(UserDict[str, Any]):
    """Each is loaded from the module of its name when it is asked for."""

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(name) or getattr(import_module(f"uotcli.cli.{name}"), name)


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)


@click.group(
    cls=_InOrder,
    commands=_Commands.fromkeys(COMMANDS),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="Exit status: 0 done; 1 failed while running, or some file of a batch failed; 2 bad usage or input; "
    "3 written but not converged; 130 interrupted.",
)
@click.version_option(__version__, prog_name="uot")
def uot() -> None:
    """Colour transfer and point-cloud matching by unbalanced optimal transport, with a certificate."""


def main(arguments: Sequence[str] | None = None) -> Exit:
    try:
        return Exit(uot.main(arguments, prog_name="uot", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return Exit.BAD_INPUT
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "uot"
        say(f"error: {' '.join(error.format_message().split())} (see '{command} --help')")
        return Exit.BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        return Exit.INTERRUPTED
    except UotError as error:
        say(f"error: {error}")
        return Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED
    except OSError as error:
        say(f"error: {error.filename or 'cannot go on'}: {error.strerror or error}")
        return Exit.FAILED
    except (MemoryError, RuntimeError) as error:
        if not (failure := machine_failure(error)):
            raise
        say(f"error: {failure}")
        return Exit.FAILED


def run() -> None:
    _prepare_process()
    spell_out_what_streams_lack()
    _treat_signals_as_interrupts()
    status = main()
    # Every file is closed by now, and taking the libraries apart would cost longer than most solves.
    with suppress(OSError, AttributeError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


def _prepare_process() -> None:
    """What only a program of its own may do, before NumPy is loaded."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its workers would spin through the imports, and are never used
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # glibc would return each large temporary to the system, and fault it in again page by page.
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 128 << 20)
        libc.mallopt(M_ARENA_MAX, 1)


def _treat_signals_as_interrupts() -> None:
    deaf_until = 0.0

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal deaf_until
        if time.monotonic() >= deaf_until:
            deaf_until = time.monotonic() + SAVING_SECONDS
            raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
