"""Judge a run on an awkward input: it gives the right values, or else it says what is in doubt.

A case is a dict with a `command` and what must hold:

    summary, share          these values of the summary, within this relative share (1e-6)
    at_least, at_most       bounds on values of the summary
    says, never_says        a pattern in the notes or warnings; a pattern in nothing that is printed
    or_warned, or_refused   a warning, or an error, with this pattern is as good as the right values
    is_clean                there is no warning at all
"""

import json
import re
import shlex

import pytest


def check(case, cli):
    """Run the case's command in the current folder, and return its summary unless it was refused."""
    run = cli(*shlex.split(case["command"]), "-o", "result", "--json")
    printed = " ".join((run.out + run.err).split())
    assert "never_says" not in case or not re.search(case["never_says"], printed), printed
    if run.code:
        assert run.code in (2, 3) and "or_refused" in case, run.err
        assert re.search(case["or_refused"], printed), run.err
        return None
    summary = json.loads(run.out)
    if "or_warned" in case and re.search(case["or_warned"], "\n".join(summary["warnings"])):
        return summary
    assert case.keys() & {"summary", "at_least", "at_most", "says"}, summary["warnings"]
    for key, value in case.get("summary", {}).items():
        assert summary[key] == pytest.approx(value, rel=case.get("share", 1e-6)), key
    for key, value in case.get("at_least", {}).items():
        assert summary[key] >= value, key
    for key, value in case.get("at_most", {}).items():
        assert summary[key] <= value, key
    remarks = "\n".join([*summary["warnings"], *summary["notes"]])
    assert re.search(case.get("says", ""), remarks), remarks
    assert not (case.get("is_clean") and summary["warnings"]), summary["warnings"]
    return summary
