"""The `impute` command. A command's module imports its numerical libraries only once it runs."""

import atexit
import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated

import typer

from imputation_pipeline import __version__
from imputation_pipeline.cli import help_layout
from imputation_pipeline.cli.terminal import plain_output
from imputation_pipeline.errors import CheckFailed, InputError

COMMANDS = {
    "The monthly pipeline": ("init", "check", "run", "ui", "revisions", "freeze", "release", "verify", "cluster"),
    "Questions": ("query", "explain", "backtest"),
    "Files in, files out": ("hotels", "crops", "sequences", "table", "second-phase"),
}
OBJECTS_BETWEEN_COLLECTIONS = 200_000

app = typer.Typer(cls=help_layout.Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for _panel, _names in COMMANDS.items():
    for _name in _names:
        _module = import_module(f"{__name__}.{_name.replace('-', '_')}")
        app.command(_name, cls=help_layout.Command, rich_help_panel=_panel)(_module.command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"imputation-pipeline {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Turn incomplete statistical returns into complete, coherent, traceable tables.

    For monthly work, start with `impute init DIR`; add --tutorial to practise on a simulated hotel survey.

    `impute COMMAND --help` lists a command's options.
    """


def _is_not_about_cache_folder(record: logging.LogRecord) -> bool:
    """For an account without a home folder Matplotlib takes a temporary one, which needs no warning on every run."""
    return record.funcName != "_get_config_or_cache_dir"


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Spare Python's search for garbage among the libraries' objects, which takes half a second and finds none."""
    usual = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 on bad input or usage, and 1 when the work itself failed."""
    logging.getLogger("matplotlib").addFilter(_is_not_about_cache_folder)
    try:
        with plain_output(), _seldom_collecting():
            app(arguments, prog_name="impute")
    except (InputError, CheckFailed, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
