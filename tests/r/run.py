r"""Make the values that the tests take from R again: python tests/r/run.py, with otanova installed.

Each script NAME.R reads the tests' own frames and writes NAME.json, which `helpers.from_r` reads.
The JSON files are committed, so the tests need no R, and `git diff tests/r` shows what a run moved.
curves.R needs drc, from CRAN or conda-forge. On Debian 12, this installs all the rest:

    apt-get install --no-install-recommends r-base-core r-cran-jsonlite r-cran-car \
        r-cran-emmeans r-cran-lmertest r-cran-clubsandwich r-bioc-limma

The committed values are from R 4.2.2 with car 3.1-1, clubSandwich 0.5.8, emmeans 1.8.4-1,
limma 3.54.1, lme4 1.1-31 and lmerTest 3.1-3; those of curves.R from R 4.5.3 with drc 3.0-1. Each
JSON file also records the versions that made it. Name topics to run only those.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))
import helpers  # noqa: E402

FRAMES = [
    helpers.blocks,
    helpers.dishes_of_many_responses,
    helpers.dropouts,
    helpers.dropouts_at_two_times,
    helpers.lost_dish,
    helpers.positive_blocks,
    helpers.split_plot,
    helpers.split_plot_in_blocks,
    helpers.trends,
    helpers.uneven_groups,
]
TOPICS = ["anova", "curves", "limma", "mixed_models", "planned", "sandwich", "shares"]


def main():
    if shutil.which("Rscript") is None:
        sys.exit("Rscript was not found. The top of this file says how to install R.")
    with tempfile.TemporaryDirectory() as folder:
        for frame in FRAMES:
            frame().to_csv(Path(folder, f"{frame.__name__}.csv"), index=False)
        for topic in sys.argv[1:] or TOPICS:
            command = ["Rscript", "--vanilla", f"{topic}.R", folder, f"{topic}.json"]
            subprocess.run(command, cwd=HERE, check=True)


if __name__ == "__main__":
    main()
