"""The stored results of the benchmarks, and the two texts made from them: the figures page and the README's figures.

Each part's latest result is a file in `results/`. The words around the figures are the templates in `templates/`.
"""

import json
import re
from collections import defaultdict
from dataclasses import asdict, dataclass
from pathlib import Path
from string import Formatter

from benchmarks.harness import CHECKOUT, REPEATS, Figure

RESULTS, TEMPLATES = CHECKOUT / "benchmarks" / "results", CHECKOUT / "benchmarks" / "templates"
PAGE, README = CHECKOUT / "docs" / "figures.md", CHECKOUT / "README.md"
HEADLINES = re.compile(r"(?s)(<!-- `python -m benchmarks` writes .*? -->\n).*?(<!-- End of the written part\. -->)")
MODULES = {
    "hotels_panels": "Hotels",
    "hotels": "Hotels",
    "hotels_editing": "Hotels with faulty returns",
    "hotels_model": "The hotel model in harder cases",
    "release": "The monthly release",
    "questions": "Queries",
    "pipeline": "The pipeline",
    "crops": "Crops",
    "sequences": "Sequences",
    "tables": "Tables",
    "edits": "Edit rules",
    "second_phase": "Second phase",
    "files": "Reading and writing files",
}
KINDS = {"accuracy": "accuracy", "speed": "speed", "scale": "ten times the size"}
COLUMNS = ("What", "Ours", "Peer or reference")


@dataclass(frozen=True)
class Section:
    """What one part measured, and on which machine."""

    introduction: str
    figures: list[Figure]
    machine: str


def store(part: str, section: Section) -> None:
    stored = asdict(section)
    for figure in stored["figures"]:
        del figure["floor"], figure["met"]
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{part}.json").write_text(json.dumps(stored, indent=1, ensure_ascii=False) + "\n", "utf-8")


def stored_sections() -> dict[str, Section]:
    """By part, in the order of the page."""
    paths = [RESULTS / f"{name}.{kind}.json" for name in MODULES for kind in KINDS]
    return {path.stem: _load(path) for path in paths if path.exists()}


def _load(path: Path) -> Section:
    stored = json.loads(path.read_text("utf-8"))
    return Section(stored["introduction"], [Figure(**figure) for figure in stored["figures"]], stored["machine"])


def write() -> None:
    sections = stored_sections()
    PAGE.write_text(figures_page(sections), "utf-8")
    README.write_text(readme(README.read_text("utf-8"), sections), "utf-8")


def figures_page(sections: dict[str, Section]) -> str:
    tables = "\n\n".join(_section_text(part, section) for part, section in sections.items())
    return _template("figures.md").format(repeats=REPEATS, machines=_machines(sections), tables=tables)


def readme(text: str, sections: dict[str, Section]) -> str:
    """The README's text, with the part between its two comments written anew."""
    quoted = _quoted(sections) | dict.fromkeys(unmeasured(sections), "(not measured)")
    return HEADLINES.sub(lambda found: found[1] + _template("headlines.md").format_map(quoted) + found[2], text)


def unmeasured(sections: dict[str, Section]) -> list[str]:
    """The names in the README's template for which no stored result has a figure."""
    names = {name for _, name, _, _ in Formatter().parse(_template("headlines.md")) if name}
    return sorted(names - _quoted(sections).keys())


def _quoted(sections: dict[str, Section]) -> dict[str, str]:
    figures = [figure for section in sections.values() for figure in section.figures]
    return {name: text for figure in figures for name, text in figure.quoted.items()}


def _template(name: str) -> str:
    return (TEMPLATES / name).read_text("utf-8")


def _machines(sections: dict[str, Section]) -> str:
    parts = defaultdict(list)
    for part, section in sections.items():
        parts[section.machine].append(f"`{part}`")
    if len(parts) == 1:
        return f"The machine had {next(iter(parts))}."
    return "\n".join(f"For {', '.join(names)}, the machine had {machine}." for machine, names in parts.items())


def _section_text(part: str, section: Section) -> str:
    name, kind = part.split(".")
    width = 3 if any(figure.peer for figure in section.figures) else 2
    rows = [COLUMNS, ["---"] * width, *((figure.what, figure.ours, figure.peer) for figure in section.figures)]
    table = "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row[:width]) + " |" for row in rows)
    command = f"Measured by `python -m benchmarks {part}`."
    return "\n\n".join(filter(None, [f"## {MODULES[name]}: {KINDS[kind]}", section.introduction, table, command]))
