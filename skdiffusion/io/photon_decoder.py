"""A script that decodes a counter's file with tttrlib. It imports nothing of ours."""

import json
import sys

import numpy as np

_COUNTS = ("TTResult_NumberOfRecords", "nRecords")


def decode(path: str, container: str, output: str) -> None:
    """Save the events of a file, and what its header says of them, as ``.npz``."""
    import tttrlib

    events = tttrlib.TTTR(path, container)
    header = events.header
    try:
        tags = json.loads(header.json)["tags"]
    except (RuntimeError, ValueError):  # a comment that is not UTF-8
        tags = []
    np.savez(
        output,
        ticks=events.macro_times,
        detectors=events.routing_channels,
        types=events.event_types,
        tick=header.macro_time_resolution,
        start=header.end(),
        n_records=next((int(tag["value"]) for tag in tags if tag["name"] in _COUNTS), 0),
    )


if __name__ == "__main__":
    decode(*sys.argv[1:])
