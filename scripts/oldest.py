"""Print each dependency pinned to the oldest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["cluster"], *extras["trajectories"], *extras["images"]):
    print(re.split("[,;]", requirement)[0].replace(">=", "=="))
