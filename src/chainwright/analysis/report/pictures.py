"""Putting a page's pictures inside it, so that one file can be sent."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import quote

MAX_BYTES = 8_000_000
"""Of the pictures in one page. More would not pass as an attachment, and would be slow on a phone."""


class Pictures:
    """Each tier, the most important first, goes in whole if it still fits. The others stay links."""

    def __init__(self, results: Path, tiers: Sequence[Iterable[str]], whole: bool = False) -> None:
        """With `whole`, all go in, whatever their size."""
        self._results, self._inside, room = results, set[str](), MAX_BYTES
        for tier in tiers:
            sizes = {path: (results / path).stat().st_size for path in tier if (results / path).is_file()}
            room -= sum(sizes.values())
            if room < 0 and not whole:
                break
            self._inside.update(path for path, size in sizes.items() if size)

    def source(self, path: str) -> str:
        """Of a PNG or SVG file, given its path within the results."""
        if path not in self._inside:
            return quote(path)
        kind = "svg+xml" if path.endswith(".svg") else "png"
        return f"data:image/{kind};base64,{base64.b64encode((self._results / path).read_bytes()).decode()}"
