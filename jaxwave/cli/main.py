"""The `jaxwave` command: picks a subcommand and turns errors into exit codes."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from jaxwave import __version__
from jaxwave.errors import InputError, nearest, unknown

# Each is a module of this package with `add_arguments(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "models": "list the catalogue",
    "speed": "the speed of one front, with its regime and bounds",
    "simulate": "simulate the PDE and measure its front",
    "sweep": "speeds over a grid or a table of parameters",
    "transition": "where a pulled front turns pushed",
    "optimise": "optimise a test function for the lower bound",
    "plot": "draw a stored sweep",
    "doctor": "show the devices and check known speeds on each",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit code 0: done; 1: a result that was asked for failed; 2: bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        print(f"jaxwave: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"jaxwave: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("jaxwave: interrupted", file=sys.stderr)
        return 130


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"jaxwave: warning: {message}", file=sys.stderr)


def _dispatch(words: list[str]) -> int:
    if not words or words[0] in ("-h", "--help"):
        print(_overview())
        return 0
    if words[0] == "--version":
        print(f"jaxwave {__version__}")
        return 0
    if words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    command = import_module(f"jaxwave.cli.{words[0]}")
    parser = _Parser(f"jaxwave {words[0]}", description=COMMANDS[words[0]], allow_abbrev=False)
    command.add_arguments(parser)
    arguments, extra = parser.parse_known_args(_attach_values(words[1:], parser))
    if extra:
        guess = nearest(extra[0].split("=")[0], parser._option_string_actions)
        hint = f"; did you mean {guess}?" if guess and extra[0].startswith("-") else ""
        parser.error(f"unexpected {' '.join(extra)!r}{hint}")
    return command.run(arguments)


def _attach_values(words: list[str], parser: argparse.ArgumentParser) -> list[str]:
    """Join `--resident -k*u*w` with `=`, or argparse would take the value for an option."""
    options = parser._option_string_actions
    joined: list[str] = []
    for word in words:
        waiting = joined and joined[-1] in options and options[joined[-1]].nargs is None
        if waiting and word.startswith("-") and word not in options:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _overview() -> str:
    commands = "\n".join(f"  {name:<12}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: jaxwave COMMAND …\n\nSpeeds of reaction-diffusion fronts.\n\n"
        f"commands:\n{commands}\n\n"
        "example:\n  jaxwave speed porous-fisher -p m=2 -p n=1\n\n"
        "jaxwave COMMAND --help lists a command's options."
    )
