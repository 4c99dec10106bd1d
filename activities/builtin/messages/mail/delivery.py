"""Gets a message to each recipient once, over as many attempts as that takes."""

from activities.builtin.messages.mail.access import Access
from activities.builtin.messages.mail.smtp import Refusal, sending
from stockpot import Context
from stockpot.values import Json

_NOTE = "accepted"
_TOO_MANY_RECIPIENTS = 452
_MOST_NAMED = 5


async def deliver(access: Access, sender: str, recipients: list[str], content: bytes, ctx: Context) -> Json:
    accepted: list[str] = (await ctx._notes()).get(_NOTE, [])
    refusals: list[Refusal] = []
    if rest := [each for each in recipients if each not in accepted]:
        async with sending(access, sender.rpartition("@")[2]) as session:
            while rest:
                refused = {each.address: each for each in await session.send(sender, rest, content)}
                if taken := [each for each in rest if each not in refused]:
                    await ctx._note(_NOTE, accepted := accepted + taken)
                rest = [each.address for each in refused.values() if taken and each.status == _TOO_MANY_RECIPIENTS]
                refusals += [each for each in refused.values() if each.address not in rest]
    outcome = {"accepted": accepted, "refused": [each._asdict() for each in refusals]}
    is_for_now = any(each.is_for_now for each in refusals)
    if is_for_now or not accepted:
        others = f" The other {len(accepted)} have the mail, and will not get it again." if accepted else ""
        details = {"status": min(each.status for each in refusals), **outcome}
        raise access.error(f"refused {_listed(refusals)}.{others}", "mail_error", retry=is_for_now, details=details)
    if refusals:
        ctx.log(f"The server refused {_listed(refusals)}. The others have the mail.", "warning")
    return outcome


def _listed(refusals: list[Refusal]) -> str:
    named = ", ".join(f"{each.address} ({each.status} {each.message})" for each in refusals[:_MOST_NAMED])
    return f"{named} and {len(refusals) - _MOST_NAMED} more" if len(refusals) > _MOST_NAMED else named
