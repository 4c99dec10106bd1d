"""Turns a template into a page. It shares the console's origin, so nothing in it may run but our own script."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from gateway.public.filling import TICKED, Filled, typed_for
from gateway.public.posts import BODY_BYTES
from stockpot.language.fields import Field
from stockpot.secrets.sealing import masked_text
from stockpot.values import Json, as_text, limits

_POLICY = (
    "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "X-Robots-Tag": "noindex",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_WITH_SCRIPT = f"{_POLICY}; script-src 'self'; connect-src 'self'; require-trusted-types-for 'script'"


def _shown(value: object) -> object:
    return masked_text(value) if type(value) is str else value


_TEMPLATES = Environment(
    loader=PackageLoader("gateway.public"),
    autoescape=True,
    undefined=StrictUndefined,
    finalize=_shown,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals["most_mib"] = BODY_BYTES // limits.MIB


@dataclass(frozen=True)
class Control:
    """A field as a page shows it."""

    field: Field
    name: str
    """Under which it is posted."""
    texts: list[str]
    errors: list[str]
    lost_file: bool
    """No page can put a file back into its field."""

    @property
    def options(self) -> list[tuple[str, str, bool]]:
        """The value, the label and whether it is chosen."""
        choices = (self.field.item if self.field.kind == "choices" else self.field).choices
        chosen = set(map(masked_text, self.texts))
        return [(as_text(value), label, masked_text(as_text(value)) in chosen) for value, label in choices]

    @property
    def is_ticked(self) -> bool:
        return bool(self.texts) and self.texts[-1].lower() in TICKED

    @property
    def is_required(self) -> bool:
        """Whether it may not be left as it is. No tick and an empty list are answers too."""
        if self.field.kind == "checkbox":
            return self.field.schema.get("const") is True
        is_list = self.field.kind in ("choices", "lines", "files")
        return self.field.is_required and (not is_list or self.field.schema.get("minItems", 0) > 0)


def controls(fields: Sequence[Field], filled: Filled | None, renamed: dict[str, str] | None = None) -> list[Control]:
    """With what was typed, or else with their defaults."""

    def control(field: Field) -> Control:
        typed = filled.typed.get(field.name, []) if filled else typed_for(field, field.default)
        texts = [each for each in typed if isinstance(each, str)]
        errors = filled.errors.get(field.name, []) if filled else []
        lost_file = len(texts) < len(typed) and field.kind in ("file", "files")
        return Control(field, (renamed or {}).get(field.name, field.name), texts, errors, lost_file)

    return [control(field) for field in fields]


def page(request: Request, template: str, status: int = 200, **names: Json) -> HTMLResponse:
    # Relative, since a proxy may serve the gateway under a path of its own.
    root = "../" * (request.scope["path"].count("/") - 1)
    return HTMLResponse(_TEMPLATES.get_template(f"{template}.html").render(root=root, **names), status, HEADERS)


def page_with_script(request: Request, template: str, **names: Json) -> HTMLResponse:
    response = page(request, template, **names)
    response.headers["Content-Security-Policy"] = _WITH_SCRIPT
    return response


def notice(request: Request, status: int, title: str, text: str, *, is_good: bool = False) -> HTMLResponse:
    return page(request, "page", status, title=title, text=text, is_good=is_good)
