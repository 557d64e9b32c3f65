"""``python -m solvjax``."""

from solvjax.cli import main

main()
