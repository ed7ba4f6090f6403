"""A project folder: where its inputs and outputs lie, and what its `imputation.toml` says."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from imputation_pipeline.errors import InputError, suggestion
from imputation_pipeline.settings import CheckedSettings
from imputation_pipeline.toml_files import read_toml

DOMAINS = ("hotels", "crops", "sequences", "tables", "second_phase")
SECTIONS = (*DOMAINS, "schedule", "quality", "release", "pipeline")

S = TypeVar("S", bound=CheckedSettings)


@dataclass(frozen=True)
class Project:
    root: Path

    @classmethod
    def at(cls, folder: Path) -> "Project":
        """The project in a folder that the user named."""
        project = cls(folder.resolve())
        if not (project.settings_file.exists() or (folder / "data").is_dir() or project.warehouse.exists()):
            raise InputError(
                "is not a project folder: it has neither imputation.toml nor data/",
                file=project.root,
                remedy="Name one with --project, or make one with `impute init`.",
            )
        return project

    @property
    def settings_file(self) -> Path:
        return self.root / "imputation.toml"

    @property
    def output(self) -> Path:
        return self.root / "output"

    @property
    def warehouse(self) -> Path:
        return self.output / "warehouse.duckdb"

    @property
    def reports(self) -> Path:
        return self.output / "reports"

    @property
    def releases(self) -> Path:
        return self.output / "releases"

    @property
    def dagster_home(self) -> Path:
        return self.root / ".dagster"

    def data(self, domain: str) -> Path:
        return self.root / "data" / domain

    def input_files(self, domain: str) -> list[Path]:
        return input_files(self.data(domain))

    def domains(self) -> list[str]:
        """The domains that have input."""
        return [domain for domain in DOMAINS if self.input_files(domain)]

    def sections(self) -> dict[str, dict[str, Any]]:
        """The tables of `imputation.toml`, unchecked. The file is optional."""
        return read_sections(self.settings_file) if self.settings_file.exists() else {}

    def settings(self, section: str, kind: type[S]) -> S:
        """One table of `imputation.toml`, checked. The file and the table are optional."""
        return kind.parse(self.sections().get(section, {}), file=f"{self.settings_file} [{section}]")


def input_files(folder: Path) -> list[Path]:
    """Every file under `folder`, in order, but for hidden files, lock files, unfinished uploads and Markdown."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and path.suffix.lower() not in (".md", ".part", ".partial", ".filepart", ".crdownload", ".tmp")
        and path.name.lower() not in ("thumbs.db", "desktop.ini")
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    )


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """The tables of a settings file, by name."""
    content = read_toml(path)
    sections = {name.replace("-", "_"): values for name, values in content.items()}
    known = f"The tables are {', '.join(f'[{name}]' for name in SECTIONS)}."
    for name, values in sections.items():
        if not isinstance(values, dict):
            raise InputError(f"'{name}' stands outside any table", file=path, remedy=known)
        if name not in SECTIONS:
            raise InputError(f"unknown table [{name}]", file=path, remedy=suggestion(name, SECTIONS) or known)
        if isinstance(values.get("words"), str):  # the path starts from the settings file, wherever a run starts
            values["words"] = str(path.absolute().parent / values["words"])
    return sections
