"""The web pages: the form at /, each fit's report and the schema viewer at /docs."""

from app.pages.routes import router

__all__ = ["router"]
