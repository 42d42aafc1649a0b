"""What MkDocs needs to show the pages as a code host does, and to show the version.

Equations are written as GitHub and GitLab take them. They become MathML, which a browser draws by itself.
"""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

from tieline import __version__


def on_config(config):
    config.site_name = f"Tieline {__version__}"


def on_page_markdown(markdown, **_):
    return re.sub(
        r"^```math\n(.*?)\n```$",
        lambda found: f'<div class="equation">{_mathml(found[1], "block")}</div>',
        markdown,
        flags=re.DOTALL | re.MULTILINE,
    )


def on_page_content(content, **_):
    content = re.sub(r"\$<code>(.*?)</code>\$", lambda found: _mathml(html.unescape(found[1])), content)
    # A table's cell must escape a bar, and Python-Markdown keeps the backslash if it is in code.
    return re.sub(r"<td>.*</td>", lambda cell: cell[0].replace(r"\|", "|"), content)


def _mathml(latex, display="inline"):
    mathml = convert(latex, display=display)
    if unknown := re.search(r"\\\w+", mathml):
        raise PluginError(f"{unknown[0]} is not a known command, in the equation {latex}")
    return mathml
