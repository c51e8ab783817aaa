"""Results of other packages. `stored/peers/CREDITS.md` names them."""

import json

from conftest import ROOT, SHARED


def cases(name):
    """Those on made-up data, and those on public data too if they lie beside the repository."""
    lines = (ROOT / "tests" / "stored" / "peers" / f"{name}.jsonl").read_text(encoding="utf-8").splitlines()
    found = {case["name"]: case for case in map(json.loads, lines)}
    if (public := SHARED / "peers" / f"{name}.json").exists():
        found = {
            case["name"]: case for case in json.loads(public.read_text(encoding="utf-8"))["cases"]
        } | found
    return list(found.values())
