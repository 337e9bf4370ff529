"""Write a benchmark's table where the manual includes it."""

from pathlib import Path

from tabulate import tabulate

RESULTS = Path(__file__).resolve().parent / "results"


def print_table(rows):
    """Print rows, given as dicts, as a Markdown table, and give it."""
    table = tabulate(rows, headers="keys", tablefmt="pipe", disable_numparse=True)
    print(table, end="\n\n", flush=True)
    return table


def write_table(name, rows):
    """Print such a table, and save it for the manual."""
    (RESULTS / f"{name}.md").write_text(print_table(rows) + "\n", encoding="utf-8")


def read_table(name):
    """Give the cells of a saved table, row by row; none if it was never saved."""
    path = RESULTS / f"{name}.md"
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]
