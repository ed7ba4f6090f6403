"""What a table is edited with: the rule file and last period's table, and the plan that follows from them."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from imputation_pipeline import files
from imputation_pipeline.errors import InputError
from imputation_pipeline.tables.reading import Table
from imputation_pipeline.tables.rules import editing, screening
from imputation_pipeline.tables.rules.language import files as rule_files
from imputation_pipeline.tables.rules.language.formulas import RuleSet
from imputation_pipeline.tables.rules.plan import Plan
from imputation_pipeline.tables.rules.records import identifier, with_weights
from imputation_pipeline.tables.settings import Settings

_NEED_RULES = ("classes", "weights", "previous", "tolerance", "dialect", "accept_negative")


@dataclass(frozen=True)
class Edits:
    rule_set: RuleSet
    previous: pd.DataFrame | None


def given(
    table: Table, settings: Settings, text: str | None = None, previous: pd.DataFrame | None = None
) -> Edits | None:
    """From the files that the settings name. The rules' `text` and a frame `previous` take their place."""
    if text is None and settings.rules is None:
        refuse_idle_settings(settings if previous is None else settings.replace(previous="previous"))
        return None
    if text is not None and not isinstance(text, str):
        raise InputError(
            f"must be the text of the rules, not {type(text).__name__}",
            file="rules",
            remedy="Name a file in the setting `rules`.",
        )
    rule_set = (
        rule_files.read(Path(settings.rules or ""), settings)
        if text is None
        else rule_files.parse({"rules": text}, settings)
    )
    if previous is None and settings.previous:
        previous = read_previous(Path(settings.previous), table, settings)
    return Edits(rule_set, previous)


def refuse_idle_settings(settings: Settings) -> None:
    """For a run without rules, in which these settings would silently do nothing."""
    for name in _NEED_RULES:
        if getattr(settings, name) != Settings.model_fields[name].default:
            remedy = (
                f"Give a rule file. A run without one writes the relations that it finds to {screening.FOUND_RULES}."
            )
            raise InputError(f"`{name}` is used only together with `rules`", remedy=remedy)


def read_previous(path: Path, table: Table, settings: Settings) -> pd.DataFrame:
    """The table's identifier and numbers, as far as the file has them."""
    key = identifier(table)
    wanted = [files.Column(name, "number") for name in table.of_kind("number", "binary")]
    return files.read_table(
        path, [*([files.Column(key, "code", required=True)] if key else []), *wanted], settings, others=None
    ).strict()


def plan(table: Table, settings: Settings, edits: Edits | None) -> Plan:
    """Under the declared rules if there are any, and otherwise under the relations that the table shows."""
    if edits is None:
        return screening.screen(table, settings)
    return editing.edit(with_weights(table, settings), edits.rule_set, edits.previous, settings)
