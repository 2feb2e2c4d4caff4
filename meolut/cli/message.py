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
    from meolut.beacon.message import LENGTHS, clean_hex, decode_message

    sizes = [len(clean_hex(text)) for text in texts]
    # One message typed with spaces and no quotes arrives as several arguments.
    if sum(sizes) in LENGTHS and not all(size in LENGTHS for size in sizes):
        texts = ["".join(map(clean_hex, texts))]
    for index, facts in enumerate([decode_message(text) for text in texts]):
        if as_json:
            print(json.dumps(facts))
            continue
        lines = explain(facts)
        width = max(len(label) for label, _ in lines)
        print("\n" * bool(index) + "\n".join(f"{label:{width}}  {value}" for label, value in lines))
