"""`impute init`: a new project folder."""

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

    from imputation_pipeline.settings import CheckedSettings

HEADING = """\
# Settings of this project. All are optional: a line that starts with # shows the default, or ... where there is none.
# To change one, remove the # and edit its value.
"""
SAMPLE_NOTE = "The files in these folders are simulated by `impute init --sample`. Replace them with your own.\n"


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The project folder. It may exist already.")],
    sample: Annotated[bool, typer.Option("--sample", help="Add simulated input for every domain.")] = False,
) -> None:
    """Make a project folder with a commented imputation.toml."""
    from imputation_pipeline.jobs import job
    from imputation_pipeline.project import DOMAINS, Project

    project = Project(folder)
    if any(path.is_file() for path in (folder, *folder.parents, folder / "data")):
        raise InputError("a file stands where a folder is needed", file=folder, remedy="Choose another name.")
    if project.settings_file.exists():
        raise InputError(
            "exists already, and was left as it is", file=project.settings_file, remedy="Name a new folder."
        )
    if sample and project.domains():
        raise InputError(
            "holds input already, which the sample would mix with",
            file=project.data(project.domains()[0]),
            remedy="Leave out --sample, or name a new folder.",
        )
    for domain in DOMAINS:
        project.data(domain).mkdir(parents=True, exist_ok=True)
        if sample:
            job(domain).write_sample(project.data(domain))
    if sample and not (note := folder / "data" / "README.md").exists():
        note.write_text(SAMPLE_NOTE, encoding="utf-8")
    atomic.write(project.settings_file, settings_text(sample=sample).encode())
    print(f"Made the project {folder}{', with simulated input' if sample else ''}.")
    if not sample:
        print(f"Put your files in its folders under data/: {', '.join(DOMAINS)}. Empty ones are passed over.")
    print(f"Next: impute run --project {folder}")


def settings_text(*, sample: bool) -> str:
    """Every setting with its description and default. Only what the sample needs is set."""
    from imputation_pipeline.jobs import job
    from imputation_pipeline.orchestration.options import SECTIONS
    from imputation_pipeline.project import DOMAINS
    from imputation_pipeline.settings import Reading

    tables = [_table(name, job(name).settings, job(name).sample_settings if sample else {}) for name in DOMAINS]
    tables += [_table(name, kind, {}, kind.__doc__) for name, kind in SECTIONS.items()]
    reading = [f"#   {name}: {field.description}" for name, field in Reading.model_fields.items()]
    about_reading = "\n".join(["#", "# Each domain's table also takes these, for files that can be misread:", *reading])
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
