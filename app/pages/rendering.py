"""Templates, and the headers that every page carries."""

import base64
import hashlib
from importlib.resources import files

import jinja2
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from ssnfit.app import vocabulary
from ssnfit.app.pages import wording
from ssnfit.options import RANKING_MEASURES

# Inline, so that a saved report needs no other file. The policy admits it by its hash.
_STYLE = "".join(
    (files("ssnfit.app.pages") / "styles" / name).read_text("utf-8")
    for name in ("page.css", "form.css", "report.css", "list.css", "charts.css")
)
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_STYLE_HASH}'; "
        "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("ssnfit.app.pages"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.globals["style"] = Markup(_STYLE)
_templates.tests["ranking"] = RANKING_MEASURES.__contains__
_templates.filters |= {
    "number": wording.number,
    "counted": wording.counted,
    "day": wording.day,
    "ratio": wording.ratio,
    "duration": wording.duration,
    "shorten": wording.shorten,
    "breakable": wording.breakable,
    "with_code": wording.with_code,
    "loss_words": vocabulary.words_of,
    "measure": vocabulary.name_measure,
    "class_name": vocabulary.class_name,
    "multipliers": vocabulary.describe_multipliers,
    "shape": vocabulary.describe_shape,
    "rule": vocabulary.RULES.get,
}


def render(template: str, root: str = "./", **context: object) -> HTMLResponse:
    """`root` leads from the page to the service's root."""
    page = _templates.get_template(template).render(context, root=root)
    return HTMLResponse(page, headers=_HEADERS)
