"""The `message` command."""

import json
from typing import Annotated

import typer

from meolut.cli.output import JsonOption


def command(
    texts: Annotated[list[str], typer.Argument(metavar="HEX", help="Messages or IDs, in any case, spaces allowed.")],
    as_json: JsonOption = False,
) -> None:
    """Explain beacon messages or hex IDs."""
    from meolut.beacon.explain import explain
    from meolut.beacon.forms import interpret, is_whole

    # One message typed with spaces and no quotes arrives as several arguments.
    if not all(map(is_whole, texts)) and is_whole(joined := " ".join(texts)):
        texts = [joined]
    found = [interpret(text) for text in texts]
    for facts in found * as_json:
        print(json.dumps(facts))
    for index, facts in enumerate([each for best in found for each in (best, *best["alternatives"])] * (not as_json)):
        lines = explain(facts)
        width = max(len(label) for label, _ in lines)
        print("\n" * bool(index) + "\n".join(f"{label:{width}}  {value}" for label, value in lines))
