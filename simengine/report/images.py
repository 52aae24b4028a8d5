"""Plotly figures as SVG, PDF or PNG. Kaleido draws them in a Chrome or Chromium that is installed."""

import asyncio
import struct
import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from simengine.errors import InputError
from simengine.report.style import Json

FORMATS = ("pdf", "svg", "png")
# Of a browser, and of a PNG for print.
PIXELS_PER_INCH, DOTS_PER_INCH = 96, 300
# A PNG's signature and its first chunk.
_PNG_HEADER = 33


def check_installed() -> None:
    try:
        from kaleido import Kaleido  # noqa: F401 (versions before 1.0 lack it)
    except ImportError:
        raise InputError(
            'saving figures needs Kaleido; install it with: pip install "kaleido>=1.1"'
        ) from None


def draw(figures: Sequence[Json], kind: str) -> list[bytes]:
    """Each figure's file, in the size that its layout gives."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # A notebook's thread has its own event loop, and there can be only one.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(draw, figures, kind).result()
    return asyncio.run(_draw(figures, kind))


async def _draw(figures: Sequence[Json], kind: str) -> list[bytes]:
    from kaleido import Kaleido, PageGenerator, errors

    options = {"format": kind, "scale": DOTS_PER_INCH / PIXELS_PER_INCH if kind == "png" else 1}
    # By default it fetches MathJax from the internet, and prints with margins that cut off a PDF's foot.
    page = PageGenerator(mathjax=False)
    page.header += "<style>@page { margin: 0 } img { display: block }</style>"
    try:
        async with Kaleido(page_generator=page) as browser:
            drawn = [await browser.calc_fig(figure, opts=options | _size(figure)) for figure in figures]
    except errors.ChromeNotFoundError:
        cure = "install one, run kaleido_get_chrome, or set BROWSER_PATH to its program"
        raise InputError(f"saving figures needs Chrome or Chromium; {cure}") from None
    except (errors.BrowserFailedError, errors.BrowserClosedError, TimeoutError):
        cure = "check that it starts, or set BROWSER_PATH to another Chrome or Chromium"
        raise InputError(f"the browser that draws the figures stopped or did not answer; {cure}") from None
    return list(map(_with_resolution, drawn)) if kind == "png" else drawn


def _size(figure: Json) -> Json:
    return {side: figure["layout"][side] for side in ("width", "height")}


def _with_resolution(png: bytes) -> bytes:
    """Without it, a word processor shows the picture three times as large."""
    per_metre = round(DOTS_PER_INCH / 0.0254)
    chunk = b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1)
    whole = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return png[:_PNG_HEADER] + whole + png[_PNG_HEADER:]
