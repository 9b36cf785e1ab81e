"""Printing Markdown tables."""


def row(*cells: object) -> None:
    """Print one row, with numbers to three digits."""
    shown = (figure(cell) if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, and a dash for what was not measured."""
    if value != value:
        return "–"
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 1000 else f"{value:.3g}"


def header(*names: str) -> None:
    """Start a table."""
    print()
    row(*names)
    row(*["---"] * len(names))
