"""Run the benchmarks and write docs/figures.md.

python -m benchmarks                  everything
python -m benchmarks crops.speed      one part; the page keeps its other parts
"""

import argparse
import os
import platform
import re
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import CHECKOUT, REPEATS, Figure, Unavailable

PAGE = CHECKOUT / "docs" / "figures.md"
MODULES = {
    "hotels": "Hotels",
    "hotels_editing": "Hotels, faulty returns and frames",
    "hotels_model": "Hotels, the model's intervals and other variables",
    "questions": "Queries",
    "release": "The release",
    "crops": "Crops",
    "sequences": "Sequences",
    "tables": "Tables",
    "edits": "Edit rules",
    "second_phase": "Second phase",
    "files": "Reading files",
    "pipeline": "The pipeline",
}
KINDS = {"accuracy": "accuracy", "speed": "speed", "scale": "ten times the size"}

INTRODUCTION = """# Figures

`make benchmark` (or `python -m benchmarks`) measures everything here and writes this page. To renew one table, name
its part: `python -m benchmarks crops.speed`.

- **Accuracy** is scored on real values that were hidden from the method. The real data belongs to others and is not
  shipped. It is read from `../shared`, beside the checkout; each job's page credits it.
- **Speed** is a ratio to a peer timed in the same run. Times are wall-clock medians of {repeats} runs, unless a row
  says otherwise. Where a peer is missing, the row says so. The R peers are Debian's `r-cran-mice`, `r-cran-lme4` and
  `r-cran-mgcv`; Banff is installed into an environment of its own.
- **Memory** is the peak resident size of a fresh process, input included.
- **Met** and **missed** judge the first figure of a target, not its aim.

Machine: {cores} cores of {processor}, {memory:.0f} GB, {system}. Python {python}, NumPy {numpy}, pandas {pandas}.
"""


def main() -> None:
    parts = [f"{name}.{kind}" for name in MODULES for kind in KINDS if hasattr(_module(name), kind)]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"modules, kinds or parts, out of: {', '.join(parts)}")
    names = parser.parse_args().names
    chosen = [part for part in parts if not names or {part, *part.split(".")} & set(names)]
    if not chosen:
        parser.error(f"no benchmark is called {' or '.join(names)}")
    for part in chosen:
        start, section = time.monotonic(), _section(part)
        print(f"{section}\n({time.monotonic() - start:.0f} s)\n", flush=True)
        sections = _stored_sections() | {part: section}
        PAGE.write_text("\n".join([_introduction(), *(sections[name] for name in parts if name in sections)]), "utf-8")


def _module(name: str) -> object:
    return import_module(f"benchmarks.{name}")


def _section(part: str) -> str:
    name, kind = part.split(".")
    figures: list[Figure] = []
    try:
        figures.extend(getattr(_module(name), kind)())
    except Unavailable as reason:
        figures.append(Figure("The rest" if figures else "All", f"not measured: {reason}"))
    lines = [
        f"<!-- {part} -->",
        f"## {MODULES[name]}: {KINDS[kind]}",
        "",
        "| What | Result | Target |",
        "|---|---|---|",
    ]
    for figure in figures:
        verdict = "" if figure.met is None else ": met" if figure.met else ": **missed**"
        cells = (figure.what, figure.result, figure.target + verdict)
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _stored_sections() -> dict[str, str]:
    text = PAGE.read_text("utf-8") if PAGE.exists() else ""
    return {
        part: f"<!-- {part} -->{body.rstrip()}\n"
        for part, body in re.findall(r"(?s)<!-- (\S+) -->(.*?)(?=<!--|\Z)", text)
    }


def _introduction() -> str:
    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    model = re.search(r"model name\s*: (.*)", described)
    return INTRODUCTION.format(
        repeats=REPEATS,
        cores=os.cpu_count(),
        processor=model[1] if model else platform.processor() or platform.machine(),
        memory=os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30,
        system=platform.system(),
        python=platform.python_version(),
        numpy=version("numpy"),
        pandas=version("pandas"),
    )


if __name__ == "__main__":
    main()
