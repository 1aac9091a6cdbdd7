"""Files and configs that say more than a hasty reader takes from them."""

import json
from pathlib import Path

import pytest

from tests.awkward import check
from tests.support import DATA

FOLDER = DATA / "awkward-inputs"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_case(name, cli):
    for path in (FOLDER / name).iterdir():
        Path(path.name).symlink_to(path)
    check(CASES[name], cli)
