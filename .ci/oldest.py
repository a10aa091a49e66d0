"""Print pip constraints that hold every dependency at the oldest version allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
arrow = [name for name in extras["test"] if name.startswith("pyarrow")]  # new ones need NumPy 2
for requirement in project["dependencies"] + extras["dask"] + arrow:
    print(requirement.replace("[distributed]", "").replace(">=", "=="))
