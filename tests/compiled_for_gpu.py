"""Compiles the hot jobs with XLA's real compiler for GPUs, and checks what comes out. `.ci/wheel` calls it."""

import json
import subprocess
import sys

import jax

from solvjax.runtime.cards import CARDS, absent_gpu

LONGEST_FIXED_LOOP = 8
"""A loop over the replicates of a batch, or over the returns of a sample, would be longer."""


def check(card):
    command = sys.executable, "-m", "solvjax", "devices", "--compile-for", card, "--json"
    jobs = {job["name"]: job for job in json.loads(subprocess.check_output(command))["jobs"]}
    for job in jobs.values():
        assert 0 < job["memory"] < 0.3 * CARDS[card].memory, job
        assert job["batch"] >= (1024 if job["unit"] in ("replicate", "draw") else 16), job
        assert job["kernels_outside_loops"] > 0, job
        assert job["longest_loop"] <= LONGEST_FIXED_LOOP, job
        assert job["unordered_sums"] == 0, job
    # Each of 2,500 returns is at least written once and read once.
    assert jobs["merton_study"]["bytes_moved"] > 2 * 8 * 2500
    jax.config.update("jax_platforms", "cpu")
    for other in CARDS:
        absent_gpu(other)
    print(f"{len(jobs)} jobs compile for the {card}, with JAX {jax.__version__}.")


if __name__ == "__main__":
    check(sys.argv[1])
