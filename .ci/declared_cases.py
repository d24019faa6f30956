"""Print a group of acceptance cases, less the properties that are only an undeclared name.

Some cases ask for a constant, such as `cPow1`, whose declaration is in neither the model nor the
case. The only right answer to those is an error. Each one left out is named on standard error.
"""

import json
import re
import sys
from pathlib import Path

folder, group = Path(sys.argv[1]), sys.argv[2]
cases = json.loads((folder / "cases" / f"{group}.json").read_text())
for case in cases:
    text = (folder / case["model"]).read_text(errors="replace") + case.get("declarations", "")
    words = set(re.findall(r"\w+", text))
    for name in [name for name in case["expect"] if name.isidentifier() and name not in words]:
        print(f"left out: {case['model']} declares no {name}", file=sys.stderr)
        del case["expect"][name]
json.dump(cases, sys.stdout)
