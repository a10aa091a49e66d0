"""Print pip constraints that hold every dependency at the oldest version allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
oldest = (
    project["dependencies"] + extras["anndata"] + extras["dask"] + extras["fcs"] + extras["parquet"]
)
for requirement in oldest:
    print(requirement.replace("[distributed]", "").replace(">=", "=="))
