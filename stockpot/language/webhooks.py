"""A `webhook` start: how its sender proves itself, and how it is read and answered."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stockpot.language.recipe import Identifier, Written
from stockpot.values import Json, preview
from stockpot.values.durations import Duration, format_duration

Verify = Literal[
    "github", "standard", "stripe", "slack", "shopify", "twilio", "telegram", "meta", "discord",
    "hmac", "token", "url", "none",
]  # fmt: skip
Method = Literal["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]

LONGEST_REPLY = 300.0

_ONLY_WITH = {"header": "hmac", "algorithm": "hmac", "encoding": "hmac", "prefix": "hmac", "verify_token": "meta"}


def _unstored(default: Json) -> Any:
    """A default that is left out of a stored plan, as the release before refuses a key that it does not know."""
    return Field(default, exclude_if=lambda value: value == default)


def _header_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
        raise ValueError(f"{preview(name)} is not a header's name. Write only the name, such as `X-Signature`.")
    return name


def _methods(value: Json) -> Json:
    if value in (None, []):
        raise ValueError("It is empty, so no request would match. Name at least one, or remove the key for POST.")
    return [each.upper() if isinstance(each, str) else each for each in (value if isinstance(value, list) else [value])]


def _reply_timeout(seconds: float) -> float:
    if not 0 < seconds <= LONGEST_REPLY:
        raise ValueError(
            f"A request cannot be held for {format_duration(seconds)}. Write more than 0s and at most "
            f"{format_duration(LONGEST_REPLY)}, or have the run send a later result with `http`."
        )
    return seconds


_Methods = Annotated[list[Method], BeforeValidator(_methods, json_schema_input_type=Method | list[Method])]


class Webhook(Written):
    verify: Verify
    secret: Identifier | None = _unstored(None)
    verify_token: Identifier | None = _unstored(None)
    header: Annotated[str, AfterValidator(_header_name)] = _unstored("X-Signature")
    algorithm: Literal["sha1", "sha256", "sha384", "sha512"] = _unstored("sha256")
    encoding: Literal["hex", "base64"] = _unstored("hex")
    prefix: str = _unstored("")
    methods: _Methods = _unstored(["POST"])
    content: Literal["json", "xml", "form", "text"] | None = _unstored(None)
    reply: bool = _unstored(False)
    reply_timeout: Annotated[Duration, AfterValidator(_reply_timeout)] = _unstored(30)

    @property
    def secrets(self) -> dict[str, str]:
        """The names of those that it needs, by its keys."""
        return {key: name for key, name in (("secret", self.secret), ("verify_token", self.verify_token)) if name}

    @model_validator(mode="before")
    @classmethod
    def _says_how_it_is_verified(cls, written: Json) -> Json:
        if isinstance(written, dict) and (strays := sorted(written.keys() & {"if", "input", "id"})):
            raise ValueError(f"`{strays[0]}` is a key of the start. Move it out, to stand beside `webhook`.")
        if isinstance(written, dict) and "verify" not in written and written.keys() <= cls.model_fields.keys():
            choices = ", ".join(f"`{each}`" for each in get_args(Verify)[:-1])
            raise ValueError(f"It needs the key `verify`: `none` to let anybody in, or else one of {choices}.")
        return written

    @model_validator(mode="after")
    def _has_keys_that_go_together(self) -> Self:
        if self.verify == "none" and self.secret:
            raise ValueError("`verify: none` checks nothing, so remove `secret`. To check it, use `url` or `token`.")
        if self.verify != "none" and not self.secret:
            holding = "the application's public key" if self.verify == "discord" else "what the sender was given"
            raise ValueError(f"`verify: {self.verify}` needs the key `secret`: the name of a secret with {holding}.")
        for key, verify in _ONLY_WITH.items():
            if key in self.model_fields_set and self.verify != verify:
                raise ValueError(f"`{key}` goes with `verify: {verify}`, but this is `{self.verify}`. Remove `{key}`.")
        if "reply_timeout" in self.model_fields_set and not self.reply:
            raise ValueError("`reply_timeout` goes with `reply: true`. Add that, or remove `reply_timeout`.")
        return self
