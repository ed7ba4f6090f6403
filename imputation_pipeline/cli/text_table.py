"""Tables as plain text, which is the same on a terminal and in a file."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """A user's label without the control characters that would steer a terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def print_table(headers: Sequence[str], rows: Sequence[Sequence[str]], *, labels: int, remarks: int = 0) -> None:
    """The first `labels` and the last `remarks` columns are set left, the others right. No figure is cut or wrapped."""
    lines = [[printable(cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    sides = [">" if labels <= place < len(widths) - remarks else "<" for place in range(len(widths))]
    for line in lines:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True))
        print("  ".join(cells).rstrip())
