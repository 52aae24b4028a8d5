"""Runs before each notebook of the site. Plotly's own renderers would load scripts from the network."""

from typing import Any

import plotly.io
from plotly.io.base_renderers import MimetypeRenderer


class SiteRenderer(MimetypeRenderer):
    def to_mimebundle(self, figure: dict[str, Any]) -> dict[str, str]:
        from plotly.io import to_html

        options = {"config": {"displaylogo": False}, "default_height": 450, "validate": False}
        return {"text/html": to_html(figure, include_plotlyjs=False, full_html=False, **options)}


plotly.io.renderers["site"] = SiteRenderer()
plotly.io.renderers.default = "site"
# A notebook that forgets an import must fail here, as it would for its reader.
del Any, plotly, MimetypeRenderer, SiteRenderer
