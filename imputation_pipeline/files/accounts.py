"""The record of how each file was understood, for `impute check` and for the notes of a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from imputation_pipeline.results import Note


@dataclass
class Account:
    """How one file was understood."""

    file: str
    facts: list[str] = field(default_factory=list)
    """Its format and conventions, a few words each."""
    columns: dict[str, str] = field(default_factory=dict)
    """Each header that was read, and the name it was read under."""
    ignored: list[str] = field(default_factory=list)
    rows: int = 0
    about: str = ""
    """What sets it apart from files of the same form, such as its establishment and month."""
    notes: list[Note] = field(default_factory=list)

    def fact(self, text: str) -> None:
        if text not in self.facts:
            self.facts.append(text)

    def note(self, topic: str, message: str, level: str = "info") -> None:
        if (note := Note(level, topic, self.file, message)) not in self.notes[-20:]:
            self.notes.append(note)

    def add(self, part: "Account") -> None:
        """Take over what was found in a part of the file."""
        for text in part.facts:
            self.fact(text)
        self.notes += part.notes


_accounts: ContextVar[list[Account] | None] = ContextVar("accounts", default=None)


@contextmanager
def recording() -> Iterator[list[Account]]:
    """Collects the account of every file that is read inside the block."""
    accounts: list[Account] = []
    token = _accounts.set(accounts)
    try:
        yield accounts
    finally:
        _accounts.reset(token)


def record(account: Account) -> None:
    if (accounts := _accounts.get()) is not None:
        accounts.append(account)
