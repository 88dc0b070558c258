"""Keeps printed lines whole. `%%bash` sends chunks, and MyST-NB would end each as a line."""

from typing import Any

from myst_nb.core import render


def setup(app: Any) -> dict[str, bool]:
    coalesce = render.coalesce_streams

    def joined_first(outputs: list[Any]) -> list[Any]:
        kept, streams = [], {}
        for output in outputs:
            name = output["name"] if output["output_type"] == "stream" else None
            if name and name in streams:
                streams[name]["text"] += output["text"]
            else:
                kept.append(output)
                streams[name] = output
        return coalesce(kept)

    render.coalesce_streams = joined_first
    return {"parallel_read_safe": True, "parallel_write_safe": True}
