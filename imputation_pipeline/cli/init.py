"""`impute init`: a new project folder."""

import shlex
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import typer

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.toml_files import toml_text

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from imputation_pipeline.project import Project
    from imputation_pipeline.settings import CheckedSettings

HEADING = """\
# The settings of this project. All are optional. Each is shown with its default, or with ... if it has none.
# To change a setting, remove the # before its name and edit its value.
"""
SAMPLE_NOTE = "The files in these folders are simulated by `impute init {}`. Replace them with your own.\n"


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The project folder. It may exist already.")],
    sample: Annotated[bool, typer.Option("--sample", help="Add simulated input for all five domains.")] = False,
    tutorial: Annotated[
        bool, typer.Option("--tutorial", help="Add the tutorial's simulated hotel survey, which has faults to find.")
    ] = False,
) -> None:
    """Make a project: a folder for the input of each domain, and imputation.toml, which explains every setting."""
    from imputation_pipeline.project import DOMAINS, Project

    if sample and tutorial:
        raise InputError("--sample and --tutorial both add a hotel survey", remedy="Give only one of them.")
    project = Project(folder)
    _require_new(project, folder, "--sample" if sample else "--tutorial" if tutorial else None)
    for domain in DOMAINS:
        project.data(domain).mkdir(parents=True, exist_ok=True)
    if sample or tutorial:
        _simulate(project, tutorial)
    atomic.write(project.settings_file, settings_text(sample=sample).encode())
    if sample or tutorial:
        print(f"Made the project {folder}, with simulated input.")
    else:
        print(f"Made the project {folder}.")
        print(f"Put your files in its folders under data/: {', '.join(DOMAINS)}. Empty ones are passed over.")
    print(f"Next: impute {'run' if sample else 'check'} --project {shlex.quote(str(folder))}")


def _require_new(project: "Project", folder: Path, simulating: str | None) -> None:
    """`simulating` is the option that asks for simulated input, if one was given."""
    if any(path.is_file() for path in (folder, *folder.parents, folder / "data")):
        raise InputError("a file stands where a folder is needed", file=folder, remedy="Choose another name.")
    if project.settings_file.exists():
        raise InputError(
            "exists already, and was left as it is", file=project.settings_file, remedy="Name a new folder."
        )
    if simulating and project.domains():
        raise InputError(
            "holds input already, which the sample would mix with",
            file=project.data(project.domains()[0]),
            remedy=f"Leave out {simulating}, or name a new folder.",
        )


def _simulate(project: "Project", tutorial: bool) -> None:
    from imputation_pipeline.jobs import job
    from imputation_pipeline.project import DOMAINS

    if tutorial:
        from imputation_pipeline.hotels.tutorial import write_tutorial

        write_tutorial(project.data("hotels"))
    else:
        for domain in DOMAINS:
            job(domain).write_sample(project.data(domain))
    if not (note := project.root / "data" / "README.md").exists():
        note.write_text(SAMPLE_NOTE.format("--tutorial" if tutorial else "--sample"), encoding="utf-8")


def settings_text(*, sample: bool) -> str:
    """Every setting with its description and default. Only what the sample needs is set."""
    from imputation_pipeline.jobs import job
    from imputation_pipeline.orchestration.options import SECTIONS
    from imputation_pipeline.project import DOMAINS
    from imputation_pipeline.settings import Reading

    tables = [_table(name, job(name).settings, job(name).sample_settings if sample else {}) for name in DOMAINS]
    tables += [_table(name, kind, {}, kind.__doc__) for name, kind in SECTIONS.items()]
    reading = [f"#   {name}: {field.description}" for name, field in Reading.model_fields.items()]
    about_reading = "\n".join(
        [
            "#",
            "# Each of the five domains, such as [hotels], also takes these settings, for files that could be misread:",
            *reading,
        ]
    )
    return "\n".join([f"{HEADING}{about_reading}\n", *tables])


def _table(name: str, kind: type["CheckedSettings"], given: Mapping[str, Any], about: str | None = None) -> str:
    from imputation_pipeline.settings import Reading

    lines = [f"[{name}]", *([_comment(about), ""] if about else [])]
    fields = sorted(kind.model_fields.items(), key=lambda item: item[0] == "seed")
    for key, field in fields:
        if key in given:
            lines += [_comment(described(field)), f"{key} = {_toml(given[key])}", ""]
        elif key not in Reading.model_fields:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            lines += [_comment(described(field)), f"# {key} = {_toml(default)}", ""]
    return "\n".join(lines)


def described(field: "FieldInfo") -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    unnamed = any(str(choice) not in (field.description or "") for choice in choices)
    listed = f" One of {', '.join(map(_toml, choices))}." if unnamed else ""
    return f"{field.description or ''}{listed}"


def _comment(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 120, initial_indent="# ", subsequent_indent="# ")


def _toml(value: Any) -> str:
    return "..." if value is None else toml_text(value)
