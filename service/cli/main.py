"""Entry point: gathers the commands, and turns each expected failure into one line."""

import io
import os
import pkgutil
import sys
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from detector_core.compiled import before_first_call
from detector_core.errors import GridlassoError
from gridlasso import __version__

from . import commands
from .first_run import compile_once


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the generator that is lying in a SCADA stream."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=found.name)
        else:
            app.command(found.name)(module.command)
    return app


def _fail(message: str) -> NoReturn:
    print("gridlasso: error:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(1)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # results are UTF-8 whatever the locale
    before_first_call(compile_once)
    try:
        build_app()(prog_name="gridlasso")
    except GridlassoError as error:
        _fail(str(error))
    except BrokenPipeError:
        # The reader, such as `head`, has left. Keep the interpreter's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
