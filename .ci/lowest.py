"""Print each dependency at the lowest version that pyproject.toml declares, as pip constraints."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    if ">=" not in requirement:
        sys.exit(f"{requirement} declares no lowest version")
    print(requirement.replace(">=", "=="))
