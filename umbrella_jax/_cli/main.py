"""Parse the flags, run the command, and turn a user's mistake into one line on stderr."""

from __future__ import annotations

import io
import re
import sys
import warnings
from collections.abc import Sequence

from umbrella_jax._data.advice import Note

from .parser import build_parser

# The library's arguments that have a flag, so that its messages can name the flag.
_SAME_NAMES = (
    "order method peak control confidence_level max_total normalize procedure blocks block_weights "
    "alternative adjust far_tail units unit_summary censored censoring unit_size icc"
)
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in _SAME_NAMES.split()}
_FLAGS |= {"n_resamples": "--resamples", "n_simulations": "--simulations"}
_FLAGS_OF_COMMAND = {"test": {"adjust": "--pairwise-adjust", "test": "--pairwise-test"}}


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def say(kind: str, message: object) -> None:
        text = str(message) if args.command == "power" else _with_flags(str(message), args.command)
        print(f"umbrella-jax: {kind}: {text}", file=sys.stderr)

    from umbrella_jax._engine.hosts import InputsDiffer, ProcessLost

    from . import cluster, runtime
    from .output import discard_standard_output

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if about_cache := runtime.CACHE_WARNING.match(str(message)):
            runtime.repair_cache(about_cache)
        else:
            say("note" if isinstance(message, Note) else "warning", message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("always", runtime.CACHE_WARNING.pattern)
            warnings.showwarning = show_warning
            runtime.start(args)
            from . import commands

            status = getattr(commands, args.command.replace("-", "_"))(args) or 0
            sys.stdout.flush()
            return status
    except InputsDiffer as error:
        say("error", error)
        return 1
    except ProcessLost:
        cluster.report_lost_process()
        status = 1
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted.
        discard_standard_output()
        status = 141
    except KeyboardInterrupt:
        resumable = getattr(args, "checkpoint", None)
        say(
            "interrupted",
            f"the same command resumes from {resumable}" if resumable else "nothing was written",
        )
        status = 130
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        status = 1
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        say("error", str(error) or "out of memory")
        status = 1
    cluster.abandon(status)
    return status


def _with_flags(message: str, command: str) -> str:
    flags = _FLAGS | _FLAGS_OF_COMMAND.get(command, {})

    def flag(match: re.Match[str]) -> str:
        value = "" if match[2] == "True" else (match[2] or "").strip("'\"")
        return f"no {flags[match[1]]}" if match[2] == "None" else f"{flags[match[1]]} {value}".strip()

    return re.sub(rf"`({'|'.join(flags)})(?:=([^`]*))?`", flag, message)
