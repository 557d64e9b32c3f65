"""Runs every command of an installed solvjax on the examples in the working folder. `.ci/wheel` calls it."""

import contextlib
import io
import json
import os
import platform
import sys
from importlib import metadata
from pathlib import Path

RUNS = {
    "capital": ("claims.csv --column amount --replicates 0", "gross"),
    "severity": ("claims.csv --column amount --replicates 0", "models"),
    "blended": ("losses.csv --replicates 0 --report blended.html", "quantile"),
    "merton": ("prices.csv --replicates 0", "capital"),
    "usp": ("history.csv --segment 4 --portfolio undertaking.toml --replicates 0", "usp"),
    "reserve": ("triangle.csv --segment 5 --out reserve.xlsx", "reserve"),
    "excess": ("losses.csv --retention 300 --years 5", "raw"),
    "scr": ("undertaking.toml --out scr.csv", "specific"),
    "aggregate": ("scenarios.csv", "capital"),
    "shock": ("losses.csv --replicates 0", "after"),
    "study": ("study.toml --out results --replicates 100", "table"),
    "devices": ("", "passed"),
}


def check():
    os.environ["SOLVJAX_CACHE_DIR"] = "cache"  # beside the examples, and not in the user's own
    import solvjax
    from solvjax.cli import app

    [script] = metadata.entry_points(group="console_scripts", name="solvjax")
    assert Path(solvjax.__file__).is_relative_to(sys.prefix)
    assert Path(solvjax.__file__).with_name("py.typed").exists()
    assert {entry.callback.__name__ for entry in app.registered_commands} == RUNS.keys()
    for name, (arguments, key) in RUNS.items():
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                script.load()([name, *arguments.split(), "--json"])
            except SystemExit as stop:
                code = stop.code
        assert code == 0, (name, out.getvalue(), err.getvalue())
        assert json.loads(out.getvalue())[key], name
    assert "<img" in Path("blended.html").read_text("utf-8")
    assert list(Path("cache").rglob("*.program"))
    print(f"The wheel runs every command on Python {platform.python_version()}, JAX {metadata.version('jax')}.")


if __name__ == "__main__":
    check()
