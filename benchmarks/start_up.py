"""What a whole new process costs: imports, and compilation on the first run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sparse

from benchmarks import data
from benchmarks.report import write_table

LOAD = "import sparse; X = sparse.load_npz({!r})\n"
RECIPE = "from benchmarks.recipe import recipe; recipe(X, {})"
FIT = "import sktbm; sktbm.{}({}, n_jobs=-1, random_state=0).fit(X)"


def run(code, **variables):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True)
    return time.perf_counter() - start


def main():
    rows = []

    def compare(name, seconds, baseline_name, baseline):
        rows.append(
            {
                "process": name,
                "time": f"{seconds:.2f} s",
                "beside": f"{baseline_name}: {baseline:.2f} s",
                "ratio": f"{seconds / baseline:.2f}",
                "difference": f"{seconds - baseline:+.2f} s",
            }
        )

    openflights = data.REAL_DATA / "openflights.npz"
    if openflights.exists():
        load = LOAD.format(str(openflights))
        ours, theirs = (
            min(run(load + code) for _ in range(3))
            for code in (FIT.format("HollowSVD", 5), RECIPE.format(5))
        )
        compare("`HollowSVD` on openflights", ours, "the recipe", theirs)
    else:
        print(f"Skipping openflights: {openflights} is absent.")

    for name in "HollowSVD", "TensorBlockModel":
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "tensor.npz"))
            sparse.save_npz(path, data.cube(data.PARITY, 8, 2500)[0], compressed=False)
            code = LOAD.format(path) + FIT.format(name, 2)
            first, second = (run(code, NUMBA_CACHE_DIR=folder) for _ in range(2))
        compare(f"`{name}`, first run, 500,000 entries", first, "second run", second)
    write_table("start_up", rows)
