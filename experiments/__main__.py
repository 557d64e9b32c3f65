"""``python -m experiments``."""

from experiments.harness import main

main()
